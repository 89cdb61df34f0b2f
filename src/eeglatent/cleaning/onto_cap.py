"""Cleaning a recording onto a study's list of channels, some of which it may lack."""

import dataclasses
from collections.abc import Sequence

import mne
import numpy as np

from eeglatent.cleaning.pipeline import Quality, clean
from eeglatent.cleaning.referencing import MIN_CHANNELS
from eeglatent.cleaning.steps import StepCode, read_steps
from eeglatent.config.data import Cleaning
from eeglatent.sources.channels.interpolation import ChannelMapping, Positions
from eeglatent.sources.channels.montage import are_bipolar
from eeglatent.sources.recording import Recording
from eeglatent.terminal import silenced


def clean_onto(
    recording: Recording,
    wanted: Sequence[str],
    sites: Positions,
    settings: Cleaning,
    unit: str,
    check: bool = False,
) -> tuple[Recording, Quality]:
    """Clean a recording, and give it exactly the wanted channels, in their order.

    Wanted channels that it lacks are interpolated. Its other channels are used only for that.

    Parameters
    ----------
    sites
        The positions of the wanted channels, in metres in the head's frame.
    unit
        The unit of the recording's values, or "auto".
    check
        Whether PyPREP checks the quick robust reference, if that runs.

    Returns
    -------
    The cleaned recording in volts, and its quality record, which lists the "interpolated" channels.
    """
    path, recorded_channels = recording.source.path, list(recording.raw.ch_names)
    mapping = ChannelMapping.between(recording.raw.info, wanted, sites, path)
    recording.keep_channels(mapping.sources)
    if not mapping.interpolated:
        cleaned, quality = clean(recording, settings, unit, check)
        return cleaned, quality | {"interpolated": [], "recorded_channels": recorded_channels}

    if not _gets_average_reference(wanted, settings):
        settings = settings.replace(reference="none")
    cleaned, quality = clean(recording, settings, unit, check)
    with silenced("mne"):
        # With few channels, cleaning repairs none, and a bad one must not spread to the others.
        were_repaired = StepCode.INTERPOLATION in read_steps(quality)
        cleaned.raw.info["bads"] = [] if were_repaired else list(quality["bad_channels"])
        mapping = ChannelMapping.between(cleaned.raw.info, wanted, sites, path)
        signal = mapping.matrix @ cleaned.raw.get_data(mapping.sources)
        restore_average_reference(signal, wanted, sites, settings)
        raw = mne.io.RawArray(signal, mne.create_info(list(wanted), cleaned.sfreq, "eeg"))
        raw.set_annotations(cleaned.raw.annotations)
    cleaned.notes.append(mapping.note)
    return dataclasses.replace(cleaned, raw=raw), quality | {
        "interpolated": mapping.interpolated,
        "recorded_channels": recorded_channels,
    }


def restore_average_reference(
    signal: np.ndarray, channels: Sequence[str], sites: Positions, settings: Cleaning
) -> None:
    """Give an interpolated signal the reference that cleaning gives these channels, in place.

    `signal` is (..., channels, samples). The mean of the channels that have a position in `sites`
    is subtracted, unless cleaning would leave the reference as recorded.
    """
    if _gets_average_reference(channels, settings):
        has_position = [name in sites for name in channels]
        signal -= signal[..., has_position, :].mean(axis=-2, keepdims=True)


def _gets_average_reference(channels: Sequence[str], settings: Cleaning) -> bool:
    """Return whether cleaning re-references these channels to their average."""
    return (
        settings.reference != "none" and len(channels) >= MIN_CHANNELS and not are_bipolar(channels)
    )
