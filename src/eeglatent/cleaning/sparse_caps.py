"""PyPREP's tests of a channel, at thresholds that suit a cap with few electrodes.

PyPREP expects each channel to correlate with a near neighbour in 99% of all seconds, after the
reference that they share has been taken out. On 19 electrodes, half of the good ones do not.
"""

import mne
import numpy as np
import pyprep
from scipy.spatial.distance import pdist, squareform

from eeglatent.cleaning import channel_tests
from eeglatent.cleaning.robust_reference import BadChannels
from eeglatent.cleaning.steps import Step, StepCode
from eeglatent.config.data import Cleaning
from eeglatent.sources.channels.splines import channel_positions

#: From an electrode to its nearest neighbour: 2.9 cm on a cap of 64, and 3.9 cm on one of 32.
SPARSE_M = 0.034
#: In the recorded reference, noise stays under this correlation and good channels over it.
CORRELATION = {"correlation_secs": 2.0, "correlation_threshold": 0.28, "frac_bad": 0.25}
#: Distant neighbours predict less, and a few channels give a less steady spread.
RANSAC_CORRELATION, PSD_Z = 0.4, 7.0

#: The channels that fail each test, by the test's name.
Failures = dict[str, list[str]]


def is_sparse(info: mne.Info) -> bool:
    """Return whether the median distance to the nearest electrode is over SPARSE_M."""
    distances = squareform(pdist(channel_positions(info)))
    return bool(np.median(np.sort(distances)[:, 1]) > SPARSE_M)


def find_bad(raw: mne.io.BaseRaw, settings: Cleaning, steps: list[Step]) -> BadChannels:
    """Return the tests that each bad channel fails, and append what was done to `steps`.

    `raw` is high-passed. Correlation is tested in the recorded reference, and the rest against the
    median of the channels that pass.
    """
    failed = _test_in_recorded_reference(raw)
    if len(passing := _passing(raw, failed)) > 2:
        signal = raw.get_data(passing)
        info = mne.pick_info(raw.info, mne.pick_channels(raw.ch_names, passing))
        referenced = mne.io.RawArray(signal - np.median(signal, axis=0), info)
        failed |= _test_in_median_reference(referenced, settings, steps)
    duration_s = float(raw.times[-1])
    steps.append(
        Step(StepCode.SPARSE_CAP_TESTS, duration_s=duration_s, pyprep_version=pyprep.__version__)
    )
    reasons = {name: [test for test in failed if name in failed[test]] for name in raw.ch_names}
    return {name: tests for name, tests in reasons.items() if tests}


def _passing(raw: mne.io.BaseRaw, failed: Failures) -> list[str]:
    """Return the channels that have failed no test."""
    return [name for name in raw.ch_names if not any(name in names for names in failed.values())]


def _test_in_recorded_reference(raw: mne.io.BaseRaw) -> Failures:
    """Find the channels that are flat or marked bad, that correlate with no other, or drop out."""
    failed = {"flat": [], "manual": raw.info["bads"]}
    if (tests := _noisy_channels(raw)) is None:
        return failed | {"flat": _passing(raw, failed)}
    failed["flat"] = tests.bad_by_flat + tests.bad_by_nan
    if len(_passing(raw, failed)) > 1:
        tests.find_bad_by_correlation(**CORRELATION)
        failed |= {"correlation": tests.bad_by_correlation, "dropout": tests.bad_by_dropout}
    return failed


def _test_in_median_reference(
    raw: mne.io.BaseRaw, settings: Cleaning, steps: list[Step]
) -> Failures:
    """Test a median-referenced signal's amplitude, noise, spectrum and RANSAC."""
    tests = _noisy_channels(raw, settings.seed)
    # A channel that is the median most of the time is flat now, with nothing to be judged by.
    if tests is None or len(raw.ch_names) - len(tests.bad_by_flat) < 2:
        return {}
    tests.find_bad_by_deviation()
    tests.find_bad_by_hfnoise()
    tests.find_bad_by_PSD(PSD_Z)
    try:
        if settings.ransac:
            tests.find_bad_by_ransac(corr_thresh=RANSAC_CORRELATION)
    except OSError:  # PyPREP's error for too few good channels
        steps.append(Step(StepCode.NO_RANSAC_FEW_CHANNELS))
    names = ("deviation", "hf_noise", "psd", "ransac")
    return {test: getattr(tests, f"bad_by_{test}") for test in names}


def _noisy_channels(raw: mne.io.BaseRaw, seed: int = 0) -> pyprep.NoisyChannels | None:
    """Return PyPREP's tests of a high-passed signal, or None if every channel is flat or marked."""
    if np.all(channel_tests.flat(raw.get_data()) | np.isin(raw.ch_names, raw.info["bads"])):
        return None  # PyPREP would raise
    return pyprep.NoisyChannels(raw, do_detrend=False, random_state=seed)
