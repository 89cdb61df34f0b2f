"""The channels that are bad against PREP's robust reference (Bigdely-Shamlo et al. 2015).

`by_library` asks PyPREP. `by_arrays` takes the same steps with the same random draws, filters the
signal once, and leaves out what cannot change the answer.
"""

from dataclasses import dataclass

import mne
import numpy as np
from pyprep import Reference
from pyprep.removeTrend import removeTrend

from eeglatent.cleaning import channel_tests
from eeglatent.cleaning.channel_tests import Signal
from eeglatent.cleaning.ransac import TooFewChannelsError, unpredictable
from eeglatent.cleaning.splines import channel_positions, spline_kernel, spline_weights

#: PyPREP tests against a new reference until two rounds agree, within these numbers of rounds.
MIN_ROUNDS, MAX_ROUNDS = 3, 6

Reasons = dict[str, list[str]]
Masks = dict[str, np.ndarray]


def by_library(part: mne.io.BaseRaw, ransac: bool, seed: int) -> Reasons:
    names = part.ch_names
    prep = Reference(part, {"ref_chs": names, "reref_chs": names}, ransac, random_state=seed)
    try:
        prep.perform_reference(interpolate_bads=False)
    except (OSError, TypeError, ValueError) as error:  # each means too few good channels
        raise TooFewChannelsError from error
    found = prep.noisy_channels_before_interpolation
    failed = {
        test.removeprefix("bad_by_"): np.isin(names, channels)
        for test, channels in found.items()
        if test != "bad_all"
    }
    return reasons(names, failed, np.isin(names, prep.raw.info["bads"]))


def by_arrays(part: mne.io.BaseRaw, ransac: bool, seed: int) -> Reasons:
    sfreq, marked = part.info["sfreq"], np.isin(part.ch_names, part.info["bads"])
    signal = Signal.of(removeTrend(part.get_data(), sfreq, copy=False), sfreq)
    positions = channel_positions(part.info)
    tests = _Tests(positions, np.random.RandomState(seed) if ransac else None)
    kernel = spline_kernel(positions - mne.bem.fit_sphere_to_headshape(part.info, units="m")[1])
    everyone = np.ones_like(marked)

    def average(bad: np.ndarray, over: np.ndarray) -> np.ndarray:
        """The mean of these channels, once the bad ones are interpolated."""
        if bad.all():
            raise TooFewChannelsError
        mending = np.eye(len(bad))
        mending[bad] = spline_weights(kernel, np.flatnonzero(~bad))[bad]
        return mending[over].mean(axis=0) @ signal.whole

    first = tests.run(signal, marked, predict=~everyone)
    usable = ~(first["flat"] | first["SNR"] | marked)
    if not usable.any():
        raise TooFewChannelsError
    bad, reference = first["flat"] | marked, np.median(signal.whole[usable], axis=0)
    for rounds in range(1, MAX_ROUNDS + 1):
        referenced, before = signal.against(reference, usable), bad
        failed = tests.run(referenced, marked & (rounds == 1), predict=~bad)
        bad = np.any([bad, *failed.values()], axis=0)
        if rounds == MAX_ROUNDS or (rounds >= MIN_ROUNDS and np.array_equal(bad, before)):
            break
        if np.sum(~bad) < 2:
            raise TooFewChannelsError
        # With nothing to interpolate, PyPREP averages the signal that is referenced already.
        reference = average(bad, usable) if bad.any() else referenced.whole[usable].mean(axis=0)
    failed = tests.run(signal.against(average(bad, everyone)), marked, predict=everyone)
    return reasons(part.ch_names, failed | {"manual": marked}, ~usable)


def reasons(names: list[str], failed: Masks, unusable: np.ndarray | bool = False) -> Reasons:
    """The tests that each bad channel fails. An unusable one may pass them in a new reference."""
    is_bad = np.any(list(failed.values()), axis=0) | unusable
    return {
        names[i]: [test for test, mask in failed.items() if mask[i]] or ["SNR"]
        for i in np.flatnonzero(is_bad)
    }


def among(usable: np.ndarray, failed: Masks) -> Masks:
    """Masks over the usable channels, as masks over all."""
    wide = {test: np.zeros_like(usable) for test in failed}
    for test, mask in failed.items():
        wide[test][usable] = mask
    return wide


@dataclass(frozen=True)
class _Tests:
    positions: np.ndarray
    rng: np.random.RandomState | None  # None for no RANSAC

    def run(self, signal: Signal, marked: np.ndarray, predict: np.ndarray) -> Masks:
        """Every test. RANSAC, the dearest, is asked only about the channels in `predict`."""
        flat = channel_tests.flat(signal.whole)
        usable = ~(flat | marked)
        if usable.sum() < 2:
            raise TooFewChannelsError
        signal = signal.only(usable)
        deviating, noisy = channel_tests.deviating(signal), channel_tests.noisy(signal)
        uncorrelated, dropping = channel_tests.uncorrelated(signal)
        failed = {
            "deviation": deviating,
            "hf_noise": noisy,
            "correlation": uncorrelated,
            "SNR": noisy & uncorrelated,
            "dropout": dropping,
            "psd": channel_tests.odd_spectrum(signal),
        }
        if self.rng:
            sound = ~(deviating | uncorrelated | dropping)
            failed["ransac"] = unpredictable(
                signal, self.positions[usable], sound, predict[usable], self.rng
            )
        return {"flat": flat} | among(usable, failed)
