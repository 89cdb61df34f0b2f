"""PyPREP's tests of a channel, at thresholds that suit a cap with few electrodes.

PyPREP expects each channel to correlate with a near neighbour in 99% of all seconds, after the
reference that they share has been taken out. On 19 electrodes, half of the sound ones do not.
"""

import mne
import numpy as np
from scipy.spatial.distance import pdist, squareform

from eeglatent.cleaning import channel_tests
from eeglatent.cleaning.channel_tests import Signal
from eeglatent.cleaning.ransac import TooFewChannelsError, unpredictable
from eeglatent.cleaning.robust_reference import Masks, Reasons, among, reasons
from eeglatent.cleaning.splines import channel_positions
from eeglatent.cleaning.steps import SPARSE_TESTS
from eeglatent.config.data import Cleaning

#: From an electrode to its nearest neighbour: 2.9 cm on a cap of 64, and 3.9 cm on one of 32.
SPARSE_M = 0.034
#: In the recorded reference, noise stays under this correlation and sound channels over it.
CORRELATION = {"window_s": 2.0, "min_correlation": 0.28, "max_share": 0.25}
#: Distant neighbours predict less, and a few channels give a less steady spread.
RANSAC_CORRELATION, PSD_Z = 0.4, 7.0


def is_sparse(info: mne.Info) -> bool:
    distances = squareform(pdist(channel_positions(info)))
    return bool(np.median(np.sort(distances)[:, 1]) > SPARSE_M)


def find_bad(part: mne.io.BaseRaw, settings: Cleaning, steps: list[str]) -> Reasons:
    """The tests that each bad channel fails. `part` is high-passed."""
    signal = Signal.of(part.get_data(), part.info["sfreq"])
    failed = {
        "flat": channel_tests.flat(signal.whole),
        "manual": np.isin(part.ch_names, part.info["bads"]),
    }
    if (usable := _passing(failed)).sum() > 1:
        uncorrelated, dropping = channel_tests.uncorrelated(signal.only(usable), **CORRELATION)
        failed |= among(usable, {"correlation": uncorrelated, "dropout": dropping})
    if (usable := _passing(failed)).sum() > 2:
        signal = signal.only(usable)
        signal = signal.against(np.median(signal.whole, axis=0))
        positions = channel_positions(part.info)[usable]
        failed |= among(usable, _against_the_others(signal, positions, settings, steps))
    steps.append(f"{SPARSE_TESTS} to a sparse cap, on {part.times[-1]:.0f} s.")
    return reasons(part.ch_names, failed)


def _passing(failed: Masks) -> np.ndarray:
    return ~np.any(list(failed.values()), axis=0)


def _against_the_others(
    signal: Signal, positions: np.ndarray, settings: Cleaning, steps: list[str]
) -> Masks:
    # A channel that is the median most of the time has nothing left to be judged by.
    usable = ~channel_tests.flat(signal.whole)
    if usable.sum() < 2:
        return {}
    signal = signal.only(usable)
    failed = {
        "deviation": channel_tests.deviating(signal),
        "hf_noise": channel_tests.noisy(signal),
        "psd": channel_tests.odd_spectrum(signal, PSD_Z),
    }
    sound, rng = ~failed["deviation"], np.random.RandomState(settings.seed)
    try:
        if settings.ransac:
            failed["ransac"] = unpredictable(
                signal, positions[usable], sound, sound, rng, RANSAC_CORRELATION
            )
    except TooFewChannelsError:
        steps.append("No RANSAC: too few good channels to predict the others from.")
    return among(usable, failed)
