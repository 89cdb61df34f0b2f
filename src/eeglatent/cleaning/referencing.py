"""Bad channels, their interpolation, and the average reference."""

from collections.abc import Sequence

import mne
import numpy as np
import pyprep

from eeglatent.cleaning import sparse_caps
from eeglatent.cleaning.ransac import TooFewChannelsError
from eeglatent.cleaning.robust_reference import BadChannels, find_bad_quickly, find_bad_with_pyprep
from eeglatent.cleaning.spans import channel_blocks, excerpt
from eeglatent.cleaning.steps import Step, StepCode
from eeglatent.config.data import Cleaning
from eeglatent.errors import InputError, listing
from eeglatent.sources.channels.montage import are_bipolar, channels_with_positions, on_the_cap
from eeglatent.sources.recording import Recording

#: With fewer channels, neighbours say too little and an average removes the signal itself.
MIN_CHANNELS = 16
MIN_SECONDS = 10


def rereference(
    recording: Recording,
    settings: Cleaning,
    fit_samples: np.ndarray,
    dead: Sequence[str] = (),
    check: bool = False,
) -> tuple[BadChannels, list[Step]]:
    """Find and interpolate the bad channels, and take the average reference, in place.

    Parameters
    ----------
    fit_samples
        The indices of the samples on which channels are tested.
    dead
        The channels that stood still for a part of the recording, before it was filtered.
    check
        Whether PyPREP checks the quick robust reference, if that runs. PyPREP's answer then holds.

    Returns
    -------
    bad
        The reasons why each bad channel is bad, by its name.
    steps
        What was done, and what was left out.
    """
    raw = recording.raw
    located, steps = channels_with_positions(raw.info), []
    ranges = np.concatenate([np.ptp(rows[:, fit_samples], axis=1) for rows in channel_blocks(raw)])
    flat = [name for name, volts in zip(raw.ch_names, ranges, strict=True) if volts < 1e-12]
    bad: BadChannels = {name: ["marked in the file"] for name in raw.info["bads"]}
    bad |= {name: ["flat for a while"] for name in dead}
    bad |= {name: ["flat"] for name in flat}
    raw.info["bads"] = []
    if settings.reference == "none":
        return bad, [Step(StepCode.NO_REFERENCE_TURNED_OFF)]
    if are_bipolar(raw.ch_names):
        return bad, [Step(StepCode.NO_REFERENCE_BIPOLAR)]
    if len(raw.ch_names) < MIN_CHANNELS:
        return bad, [
            Step(
                StepCode.NO_REFERENCE_FEW_CHANNELS,
                n_needed=MIN_CHANNELS,
                n_channels=len(raw.ch_names),
            )
        ]
    can_interpolate = len(located) >= MIN_CHANNELS
    if not can_interpolate:
        steps.append(Step(StepCode.NO_CHANNEL_TESTS_FEW_POSITIONS, n_needed=MIN_CHANNELS))
    elif settings.reference == "robust" and len(fit_samples) < MIN_SECONDS * recording.sfreq:
        steps.append(Step(StepCode.NO_CHANNEL_TESTS_TOO_SHORT, needed_s=MIN_SECONDS))
    elif settings.reference == "robust":
        fit_raw = excerpt(raw, fit_samples, located)
        fit_raw.info["bads"] = [name for name in bad if name in located]
        if settings.bad_channel_tests == "adapted" and sparse_caps.is_sparse(fit_raw.info):
            bad = sparse_caps.find_bad(fit_raw, settings, steps) | bad
        elif check and settings.fast_pyprep:
            bad = _find_bad_both_ways(fit_raw, settings, steps) | bad
        else:
            bad = _find_bad_by_robust_reference(fit_raw, settings, steps) | bad

    is_within_limit = _check_limit(recording, bad, settings)
    repaired = [name for name in bad if name in located and can_interpolate and is_within_limit]
    if repaired:
        raw.info["bads"] = repaired
        raw.interpolate_bads(exclude=[name for name in raw.ch_names if name not in located])
        steps.append(Step(StepCode.INTERPOLATION, channels=list(repaired)))
    good = [name for name in on_the_cap(raw.info) if name in repaired or name not in bad]
    raw.set_eeg_reference(good or "average")
    steps.append(Step(StepCode.AVERAGE_REFERENCE, n_channels=len(good or raw.ch_names)))
    return bad, steps


def _find_bad_both_ways(
    fit_raw: mne.io.BaseRaw, settings: Cleaning, steps: list[Step]
) -> BadChannels:
    """Return PyPREP's bad channels, and append to `steps` whether the quick path finds the same."""
    quick_steps: list[Step] = []
    pyprep_steps: list[Step] = []
    quick = _find_bad_by_robust_reference(fit_raw, settings, quick_steps)
    bad = _find_bad_by_robust_reference(fit_raw, settings.replace(fast_pyprep=False), pyprep_steps)
    if disputed := sorted(bad.keys() ^ quick.keys()):
        steps += [*pyprep_steps, Step(StepCode.PYPREP_DISAGREED, channels=disputed)]
    else:
        steps += [*quick_steps, Step(StepCode.PYPREP_AGREED, pyprep_version=pyprep.__version__)]
    return bad


def _find_bad_by_robust_reference(
    fit_raw: mne.io.BaseRaw, settings: Cleaning, steps: list[Step]
) -> BadChannels:
    """Return the bad channels by PREP, and append what was done to `steps`.

    With too few good channels it tries again without RANSAC. If that fails too, all are called bad.
    """
    find = find_bad_quickly if settings.fast_pyprep else find_bad_with_pyprep
    try:
        bad = find(fit_raw, settings.ransac, settings.seed)
    except TooFewChannelsError:
        if not settings.ransac:
            return {name: ["no robust reference was found"] for name in fit_raw.ch_names}
        steps.append(Step(StepCode.NO_RANSAC_FEW_CHANNELS))
        return _find_bad_by_robust_reference(fit_raw, settings.replace(ransac=False), steps)
    duration_s, version = float(fit_raw.times[-1]), pyprep.__version__
    if settings.fast_pyprep:
        steps.append(Step(StepCode.QUICK_ROBUST_REFERENCE, duration_s=duration_s))
    else:
        steps.append(Step(StepCode.ROBUST_REFERENCE, duration_s=duration_s, pyprep_version=version))
    return bad


def _check_limit(recording: Recording, bad: BadChannels, settings: Cleaning) -> bool:
    """Return whether few enough channels are bad to interpolate them.

    Past cleaning.max_bad_share, it raises or adds a note, as cleaning.over_limit says.
    """
    total = len(recording.raw.ch_names)
    if len(bad) <= settings.max_bad_share * total:
        return True
    finding = (
        f"{len(bad)} of {total} channels are bad, over the limit of {settings.max_bad_share:.0%}"
    )
    if settings.over_limit == "stop":
        raise InputError(
            f"{recording.source.path}: {finding} ({listing(bad)}). Leave it out with "
            "dataset.exclude, or raise cleaning.max_bad_share."
        )
    recording.notes.append(f"{finding}, so none was interpolated. Consider dataset.exclude.")
    return False
