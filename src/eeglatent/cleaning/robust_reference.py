"""The channels that are bad against PREP's robust reference (Bigdely-Shamlo et al. 2015).

`find_bad_with_pyprep` asks PyPREP. `find_bad_quickly` takes the same steps with the same random
draws, filters the signal once, and leaves out what cannot change the answer.
"""

from typing import Any

import mne
import numpy as np
from pyprep import Reference
from pyprep.removeTrend import removeTrend

from eeglatent.cleaning import channel_tests
from eeglatent.cleaning.channel_tests import Signal
from eeglatent.cleaning.ransac import TooFewChannelsError, unpredictable
from eeglatent.sources.channels.splines import channel_positions, spline_kernel, spline_weights

#: PyPREP tests against a new reference until two rounds agree, within these numbers of rounds.
MIN_ROUNDS, MAX_ROUNDS = 3, 6

#: The reasons why each bad channel is bad, by its name.
BadChannels = dict[str, list[str]]
#: A mask of the channels that fail each test, by the test's name.
Masks = dict[str, np.ndarray]


def find_bad_with_pyprep(raw: mne.io.BaseRaw, ransac: bool, seed: int) -> BadChannels:
    """Return the channels that PyPREP finds bad against its robust reference.

    Raises TooFewChannelsError if too few good channels are left to form a reference.
    """
    names = raw.ch_names
    prep = Reference(raw, {"ref_chs": names, "reref_chs": names}, ransac, random_state=seed)
    try:
        prep.perform_reference(interpolate_bads=False)
    except (OSError, TypeError, ValueError) as error:  # each means too few good channels
        raise TooFewChannelsError from error
    noisy_channels = prep.noisy_channels_before_interpolation
    failed = {
        test.removeprefix("bad_by_"): np.isin(names, channels)
        for test, channels in noisy_channels.items()
        if test != "bad_all"
    }
    return _name_failures(names, failed, np.isin(names, prep.raw.info["bads"]))


def find_bad_quickly(raw: mne.io.BaseRaw, ransac: bool, seed: int) -> BadChannels:
    """Find bad channels by PREP's iterative robust reference, on arrays.

    The result is that of `find_bad_with_pyprep`.
    """
    sfreq, marked = raw.info["sfreq"], np.isin(raw.ch_names, raw.info["bads"])
    signal = Signal.from_highpassed(removeTrend(raw.get_data(), sfreq, copy=False), sfreq)
    positions = channel_positions(raw.info)
    tests = _Tests(signal, positions, np.random.RandomState(seed) if ransac else None)
    kernel = spline_kernel(positions - mne.bem.fit_sphere_to_headshape(raw.info, units="m")[1])
    all_channels = np.ones_like(marked)

    def average(bad: np.ndarray, averaged: np.ndarray) -> np.ndarray:
        """Return the mean of the `averaged` channels, once the bad ones are interpolated."""
        if bad.all():
            raise TooFewChannelsError
        interpolation = np.eye(len(bad))
        interpolation[bad] = spline_weights(kernel, np.flatnonzero(~bad))[bad]
        return interpolation[averaged].mean(axis=0) @ signal.broadband

    first = tests.run(None, all_channels, marked, ransac_channels=~all_channels)
    usable = ~(first["flat"] | first["SNR"] | marked)
    if not usable.any():
        raise TooFewChannelsError
    bad, reference = first["flat"] | marked, np.median(signal.broadband[usable], axis=0)
    for round_number in range(1, MAX_ROUNDS + 1):
        before = bad
        failed = tests.run(reference, usable, marked & (round_number == 1), ransac_channels=~bad)
        bad = np.any([bad, *failed.values()], axis=0)
        if round_number == MAX_ROUNDS or (
            round_number >= MIN_ROUNDS and np.array_equal(bad, before)
        ):
            break
        if np.sum(~bad) < 2:
            raise TooFewChannelsError
        if bad.any():
            reference = average(bad, usable)
        else:  # PyPREP then averages the signal that is referenced already
            reference = (signal.broadband[usable] - reference).mean(axis=0)
    failed = tests.run(average(bad, all_channels), all_channels, marked, all_channels)
    return _name_failures(raw.ch_names, failed | {"manual": marked}, ~usable)


def _name_failures(
    names: list[str], failed: Masks, unusable: np.ndarray | bool = False
) -> BadChannels:
    """Return the tests that each bad channel fails, by its name.

    An `unusable` channel is bad even if it passes every test in a new reference.
    """
    is_bad = np.any(list(failed.values()), axis=0) | unusable
    return {
        names[i]: [test for test, mask in failed.items() if mask[i]] or ["SNR"]
        for i in np.flatnonzero(is_bad)
    }


def _expand_masks(usable: np.ndarray, failed: Masks) -> Masks:
    """Turn masks over the usable channels into masks over all channels."""
    expanded = {test: np.zeros_like(usable) for test in failed}
    for test, mask in failed.items():
        expanded[test][usable] = mask
    return expanded


class _Tests:
    """PyPREP's tests of one signal, in one reference after another.

    RANSAC carries its random state from round to round; `rng` is None for no RANSAC. The other
    tests draw nothing, so they run again only when the reference changes.
    """

    def __init__(
        self, signal: Signal, positions: np.ndarray, rng: np.random.RandomState | None
    ) -> None:
        self.signal, self.positions, self.rng = signal, positions, rng
        self._last_inputs: tuple[Any, ...] = ()

    def run(
        self,
        reference: np.ndarray | None,
        referenced: np.ndarray,
        marked: np.ndarray,
        ransac_channels: np.ndarray,
    ) -> Masks:
        """Run every test on the channels that are neither flat nor marked bad.

        `reference`, (samples,), is first subtracted from the channels of the mask `referenced`.
        RANSAC, the slowest, tests only the `ransac_channels`.
        """
        inputs: tuple[Any, ...] = reference, referenced, marked
        if not (self._last_inputs and all(map(np.array_equal, inputs, self._last_inputs))):
            signal = self.signal
            if reference is not None:
                signal = signal.referenced_to(reference, referenced)
            self._last_inputs, self._last_outcome = inputs, _test_without_ransac(signal, marked)
        signal, usable, failed = self._last_outcome
        if not self.rng:
            return failed
        good = ~(failed["deviation"] | failed["correlation"] | failed["dropout"])
        ransac = unpredictable(
            signal, self.positions[usable], good[usable], ransac_channels[usable], self.rng
        )
        return failed | _expand_masks(usable, {"ransac": ransac})


def _test_without_ransac(signal: Signal, marked: np.ndarray) -> tuple[Signal, np.ndarray, Masks]:
    """Return the channels that are neither flat nor marked, their mask, and the tests' masks."""
    flat = channel_tests.flat(signal.broadband)
    usable = ~(flat | marked)
    if usable.sum() < 2:
        raise TooFewChannelsError
    signal = signal.pick(usable)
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
    return signal, usable, {"flat": flat} | _expand_masks(usable, failed)
