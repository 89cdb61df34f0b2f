"""PyPREP's tests of a channel, at thresholds that suit a cap with few electrodes.

PyPREP expects each channel to correlate with a near neighbour in 99% of all seconds, after the
reference that they share has been taken out. On 19 electrodes, half of the sound ones do not.
"""

import mne
import numpy as np
from pyprep import NoisyChannels
from scipy.spatial.distance import pdist, squareform

from eeglatent.config.data import Cleaning

#: From an electrode to its nearest neighbour: 2.9 cm on a cap of 64, and 3.9 cm on one of 32.
SPARSE_M = 0.034
#: In the recorded reference, noise stays under this correlation and sound channels over it.
CORRELATION = {"correlation_secs": 2.0, "correlation_threshold": 0.28, "frac_bad": 0.25}
#: Distant neighbours predict less, and a few channels give a less steady spread.
RANSAC_CORRELATION, PSD_Z = 0.4, 7.0


def is_sparse(info: mne.Info) -> bool:
    distances = squareform(pdist([channel["loc"][:3] for channel in info["chs"]]))
    return bool(np.median(np.sort(distances)[:, 1]) > SPARSE_M)


def find_bad(part: mne.io.BaseRaw, settings: Cleaning, steps: list[str]) -> dict[str, list[str]]:
    """The tests that each bad channel fails. `part` is high-passed, and is changed."""
    recorded = NoisyChannels(part, do_detrend=False)
    recorded.find_bad_by_correlation(**CORRELATION)
    failed = recorded.get_bads(as_dict=True)
    part.info["bads"] = failed.pop("bad_all")
    if len(part.ch_names) - len(part.info["bads"]) > 2:
        reference = np.median(part.get_data("eeg", exclude="bads"), axis=0)
        part.apply_function(lambda x: x - reference, picks="all", channel_wise=False)
        failed |= _against_the_others(part, settings, steps)
    steps.append(f"PyPREP's tests, adapted to a sparse cap, on {part.times[-1]:.0f} s.")
    reasons = {
        name: [test.removeprefix("bad_by_") for test, names in failed.items() if name in names]
        for name in part.ch_names
    }
    return {name: tests for name, tests in reasons.items() if tests}


def _against_the_others(
    part: mne.io.BaseRaw, settings: Cleaning, steps: list[str]
) -> dict[str, list[str]]:
    tests = NoisyChannels(part, do_detrend=False, random_state=settings.seed)
    tests.find_bad_by_deviation()
    tests.find_bad_by_hfnoise()
    tests.find_bad_by_PSD(PSD_Z)
    try:
        if settings.ransac:
            tests.find_bad_by_ransac(corr_thresh=RANSAC_CORRELATION)
    except (OSError, ValueError):  # how PyPREP says that too few good channels are left
        steps.append("No RANSAC: too few good channels to predict the others from.")
    return {
        test: getattr(tests, f"bad_by_{test}")
        for test in ("deviation", "hf_noise", "psd", "ransac")
    }
