"""The cleaning steps in order, and the quality record that they leave."""

from typing import Any

import numpy as np

from eeglatent.cleaning.filtering import apply_filters
from eeglatent.cleaning.ocular import remove_ocular
from eeglatent.cleaning.referencing import rereference
from eeglatent.cleaning.resampling import load_resampled
from eeglatent.cleaning.spans import (
    find_dead_channels,
    find_flat,
    movement_by_second,
    spaced_samples,
    usable_samples,
)
from eeglatent.cleaning.spectra import mean_power
from eeglatent.cleaning.steps import Step, StepCode, step_entries
from eeglatent.config.data import Cleaning
from eeglatent.sources import units
from eeglatent.sources.channels.interpolation import positions_in
from eeglatent.sources.recording import Recording
from eeglatent.terminal import silenced

Quality = dict[str, Any]


def clean(
    recording: Recording, settings: Cleaning, unit: str, check: bool = False
) -> tuple[Recording, Quality]:
    """Resample, filter, repair and re-reference a recording, and remove its ocular components.

    Parameters
    ----------
    unit
        The unit of the recording's values, or "auto" to judge it by their amplitude.
    check
        Whether PyPREP checks the quick robust reference, if that runs.

    Returns
    -------
    cleaned
        A copy of the recording, in volts.
    quality
        The record of what was done, and of the rate, channels and device that were recorded.
    """
    with silenced("mne", "pyprep"):
        amplitude = units.amplitude(units.excerpts(recording), recording.sfreq)
        unit = units.likely_unit(amplitude) if unit == "auto" else unit
        cleaned = load_resampled(
            recording,
            settings.sfreq or recording.sfreq,
            units.VOLTS[unit],
            settings.resampler == "fft",
        )
        if doubt := units.unit_doubt(amplitude, unit):
            cleaned.notes.append(doubt)
        movement = movement_by_second(cleaned)
        cleaned.bad_spans["flat"] = find_flat(cleaned, movement, settings.flat_ratio)
        dead = find_dead_channels(cleaned, movement, settings.max_dead_share)
        usable = usable_samples(cleaned)
        frequencies, before = _spectrum(cleaned, usable)

        steps = [
            Step(StepCode.READ, unit=unit, recorded_sfreq=recording.sfreq, sfreq=cleaned.sfreq)
        ]
        steps += apply_filters(cleaned, settings, recording.sfreq)
        fit_samples = spaced_samples(usable, cleaned.sfreq, settings.fit_s)
        bad_channels, reference_steps = rereference(cleaned, settings, fit_samples, dead, check)
        components, ica_step = remove_ocular(cleaned, settings, fit_samples)
        info = cleaned.raw.info
        located = positions_in(info)
        return cleaned, {
            **step_entries([*steps, *reference_steps, ica_step]),
            "notes": cleaned.notes,
            "unit": unit,
            "recorded_sfreq": recording.sfreq,
            "recorded_channels": list(recording.raw.ch_names),
            "device": recording.device,
            "sfreq": cleaned.sfreq,
            "duration_s": cleaned.raw.n_times / cleaned.sfreq,
            "amplitude_uv": 1e6 * units.amplitude(units.excerpts(cleaned), cleaned.sfreq),
            "channels": info.ch_names,
            "positions": {name: np.round(position, 4) for name, position in located.items()},
            "without_position": [name for name in info.ch_names if name not in located],
            "left_out": cleaned.left_out,
            "bad_channels": bad_channels,
            "removed_components": components,
            "spectrum_db": {
                "hz": frequencies,
                "before": before,
                "after": _spectrum(cleaned, usable)[1],
            },
        }


def _spectrum(recording: Recording, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies, and the median channel's power in dB over 1 uV²/Hz.

    Up to five minutes of the usable samples are used.
    """
    samples = np.flatnonzero(usable)[: round(300 * recording.sfreq)]
    signal = recording.raw.get_data(start=samples[0], stop=samples[-1] + 1)[:, samples - samples[0]]
    width = min(round(recording.sfreq), len(samples))
    step = (width + 1) // 2
    frequencies, power = mean_power(signal * 1e6, recording.sfreq, "hann", width, step)
    return frequencies.round(2), (10 * np.log10(np.median(power, axis=0) + 1e-12)).round(2)
