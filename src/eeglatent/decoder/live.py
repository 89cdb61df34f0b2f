"""Predictions from a stream of raw samples, each made with the past alone."""

import warnings
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import mne
import numpy as np
import pandas as pd
from scipy.signal import fftconvolve, resample_poly

from eeglatent.cleaning.filtering import NOTCH_MARGIN_HZ
from eeglatent.cleaning.onto_cap import restore_average_reference
from eeglatent.cleaning.resampling import WINDOW
from eeglatent.config.data import Cleaning
from eeglatent.decoder.predicting import Predictor
from eeglatent.decoder.tables import prediction_table
from eeglatent.encoder.bundle import Bundle
from eeglatent.encoder.caps import encoder_positions
from eeglatent.encoder.inputs import check_choice
from eeglatent.errors import InputError, listing
from eeglatent.sources.channels.interpolation import ChannelMapping
from eeglatent.sources.channels.montage import set_positions, standard_names
from eeglatent.sources.units import VOLTS
from eeglatent.terminal import silenced

#: The signal's distance from the training data is judged once, on this many windows.
CHECKED_WINDOWS = 8
#: The resampling filter reaches less far than this.
RESAMPLER_REACH_S = 1.0
#: MNE's notch filter reaches this far to each side.
NOTCH_REACH_S = 3.3


class LiveDecoder:
    """Takes chunks of raw samples from any source, and predicts each window that they complete.

    `Decoder.live` makes one. A window is resampled, filtered and re-referenced as in the study, but
    from the samples up to its end, whose mirror image stands in for the future. So it has no phase
    shift and no delay, and the size of the chunks changes no prediction. Bad channels are not
    searched for, and eye movements are not removed.

    Parameters
    ----------
    sfreq
        The stream's sampling rate in Hz.
    channels
        The names of the stream's rows. By default, the encoder's channels in their order.
    unit : {"V", "mV", "uV"}
        Of the stream's values.
    step_s
        The time from one window to the next. By default, a window's length.
    bads
        Channels that are not to be used. Those that the encoder needs are interpolated.
    """

    def __init__(
        self,
        predictor: Predictor,
        sfreq: float,
        channels: Sequence[str] | None = None,
        unit: str = "V",
        step_s: float | None = None,
        bads: Sequence[str] = (),
    ) -> None:
        bundle, shape = predictor.bundle, predictor.bundle.shape
        check_choice("unit", unit, list(VOLTS))
        if not 0 < sfreq < np.inf:
            raise InputError(f"`sfreq` should be a rate in Hz above 0; found {sfreq!r}.")
        if step_s is not None and not 1 / shape.sfreq <= step_s < np.inf:
            raise InputError(
                f"`step_s` should be at least one sample, {1 / shape.sfreq:g} s; found {step_s!r}."
            )
        self._predictor = predictor
        self._ratio = Fraction(shape.sfreq / sfreq).limit_denominator(10_000)
        self._rate = sfreq * float(self._ratio)
        self._step = shape.n_times if step_s is None else round(step_s * shape.sfreq)
        spatial = _spatial_matrix(bundle, channels, bads) * VOLTS[unit]
        self._n_rows, self._used_rows = spatial.shape[1], np.flatnonzero(spatial.any(axis=0))
        self._spatial = spatial[:, self._used_rows]
        self._kernel = np.ones(1)
        if preparation := bundle.preparation_settings:
            self._kernel = _filter_kernel(preparation.cleaning, shape.sfreq, sfreq)
        self.reset()

    def reset(self) -> None:
        """Forget the past, and count time from the next sample. Call it after a gap in the data."""
        n_channels = len(self._spatial)
        self._raw = _Buffer(np.zeros((n_channels, 0)))
        self._resampled = _Buffer(np.zeros((n_channels, 0)))
        self._offset: np.ndarray | None = None
        self._n_windows = 0
        self._first_windows: list[np.ndarray] = []

    def push(self, chunk: Any) -> pd.DataFrame:
        """Take the next samples, and predict every window that ends among them.

        Parameters
        ----------
        chunk : array-like, shape (n_channels, n_samples)
            Of any length.

        Returns
        -------
        DataFrame
            A row for each new window, and often none: `onset_s` since the first sample,
            `predicted`, and for classes a `p_<class>` each.
        """
        samples = self._spatial @ self._checked(chunk)
        if self._offset is None and samples.size:
            self._offset = samples[:, :1].copy()  # a large one would leak through the resampler
        if self._offset is not None:
            self._raw.append(samples - self._offset)
        probe, n_times = self._predictor.probe, self._predictor.bundle.shape.n_times
        onsets_s, outputs = [], [np.zeros((0, len(probe.linear.intercepts)))]
        while self._n_raw_for((start := self._n_windows * self._step) + n_times) <= self._raw.stop:
            window = self._clean_window(start, start + n_times)
            self._n_windows += 1
            self._check_distance(window)
            onsets_s.append(start / self._rate)
            outputs.append(self._predictor.predict_singly(window[None]))
        metadata = pd.DataFrame({"onset_s": np.array(onsets_s)})
        return prediction_table(metadata, np.concatenate(outputs), probe.classes)

    def _checked(self, chunk: Any) -> np.ndarray:
        """Return the rows of a chunk that are used, or raise without changing any state."""
        try:
            samples = np.asarray(chunk, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"A chunk should be an array of numbers ({error}).") from error
        if samples.ndim != 2 or len(samples) != self._n_rows:
            raise InputError(
                f"A chunk should have the shape ({self._n_rows} channels, samples); found "
                f"{samples.shape}. Transpose it, or name its rows in `channels`."
            )
        samples = samples[self._used_rows]
        if not np.isfinite(samples).all():
            raise InputError(
                "The chunk has NaN or infinite values. Drop it and call `reset()`, since the "
                "signal has a gap."
            )
        return samples

    def _n_raw_for(self, n_resampled: int) -> int:
        """Return how many of the stream's samples span so many at the encoder's rate."""
        return -(-n_resampled * self._ratio.denominator // self._ratio.numerator)

    def _clean_window(self, start: int, stop: int) -> np.ndarray:
        """Return the samples from `start` to `stop`, at the encoder's rate, filtered."""
        self._resample_up_to(stop)
        reach = len(self._kernel) // 2
        first = max(start - reach, 0)
        self._resampled.drop_before(min(first, stop - 2 * self._resampler_reach))
        past = self._resampled.between(first, stop)
        level = past.mean(axis=1, keepdims=True)  # the high-pass would let a little of it through
        padded = np.pad(past - level, [(0, 0), (reach - (start - first), reach)], mode="reflect")
        window = fftconvolve(padded, self._kernel[None], mode="valid", axes=1)
        preparation = self._predictor.bundle.preparation_settings
        if not (preparation and preparation.cleaning.highpass_hz):
            window += level + self._offset
        return window.astype(np.float32)

    @property
    def _resampler_reach(self) -> int:
        return round(RESAMPLER_REACH_S * self._rate)

    def _resample_up_to(self, stop: int) -> None:
        """Extend the resampled signal, and redo its last samples, which lacked their future."""
        up, down, reach = self._ratio.numerator, self._ratio.denominator, self._resampler_reach
        redo_from = max(self._resampled.stop - reach, 0)
        n_periods = max(redo_from - reach, 0) // up  # both rates share a sample once a period
        self._raw.drop_before(n_periods * down)
        piece = self._raw.between(n_periods * down, self._n_raw_for(stop))
        if self._ratio != 1:
            piece = resample_poly(piece, up, down, axis=1, window=WINDOW, padtype="edge")
        self._resampled.drop_from(redo_from)
        self._resampled.append(piece[:, redo_from - n_periods * up : stop - n_periods * up])

    def _check_distance(self, window: np.ndarray) -> None:
        if self._n_windows <= CHECKED_WINDOWS:
            self._first_windows.append(window)
        if self._n_windows == CHECKED_WINDOWS:
            note = self._predictor.distance_note(np.array(self._first_windows), "The stream")
            if note:
                warnings.warn(note, stacklevel=3)


class _Buffer:
    """The latest samples of a signal, indexed from the signal's first."""

    def __init__(self, values: np.ndarray) -> None:
        self.values, self.start = values, 0

    @property
    def stop(self) -> int:
        return self.start + self.values.shape[1]

    def append(self, samples: np.ndarray) -> None:
        self.values = np.concatenate([self.values, samples], axis=1)

    def between(self, start: int, stop: int) -> np.ndarray:
        return self.values[:, start - self.start : stop - self.start]

    def drop_before(self, sample: int) -> None:
        if sample > self.start:
            self.values, self.start = self.values[:, sample - self.start :], sample

    def drop_from(self, sample: int) -> None:
        self.values = self.values[:, : sample - self.start]


def _spatial_matrix(
    bundle: Bundle, channels: Sequence[str] | None, bads: Sequence[str]
) -> np.ndarray:
    """Return the map from a stream's rows to the encoder's channels, in the study's reference."""
    if bundle.channels is None:
        if channels is not None or bads:
            raise InputError(
                "This encoder was fitted on an array, so it knows no channel names. Leave out "
                "`channels` and `bads`, and give the rows in the order of training."
            )
        return np.eye(bundle.shape.n_channels)
    given = list(bundle.channels if channels is None else channels)
    if unknown := [name for name in bads if name not in given]:
        raise InputError(f"`bads` names {listing(unknown)}, which `channels` lacks.")
    rows = [row for row, name in enumerate(given) if name not in bads]
    names, sites = (
        standard_names([given[row] for row in rows], "The stream"),
        encoder_positions(bundle),
    )
    with silenced("mne"):
        info = mne.create_info(names, bundle.shape.sfreq, "eeg")
        preparation = bundle.preparation_settings
        set_positions(info, preparation.dataset.montage if preparation else None)
        mapping = ChannelMapping.between(info, bundle.channels, sites, "The stream")
    if mapping.interpolated:
        warnings.warn(mapping.note, stacklevel=4)
    matrix = np.zeros((len(bundle.channels), len(given)))
    matrix[:, [rows[names.index(name)] for name in mapping.sources]] = mapping.matrix
    if len(sites) <= len(bundle.channels) / 2:  # then cleaning averages all, located or not
        sites = dict.fromkeys(bundle.channels, ())
    if preparation:
        restore_average_reference(matrix, bundle.channels, sites, preparation.cleaning)
    return matrix


def _filter_kernel(cleaning: Cleaning, sfreq: float, recorded_sfreq: float) -> np.ndarray:
    """Return the impulse response of the study's notch and band-pass together."""
    nyquist = min(sfreq, recorded_sfreq) / 2
    notch, low, high = cleaning.notch_hz, cleaning.highpass_hz, cleaning.lowpass_hz
    high = high if high and high < nyquist else None
    kernel = np.ones(1)
    with silenced("mne"):
        if low or high:
            kernel = mne.filter.create_filter(None, sfreq, low, high)
        if notch and notch + NOTCH_MARGIN_HZ < nyquist:
            padded = np.pad(kernel, round(NOTCH_REACH_S * sfreq))
            kernel = mne.filter.notch_filter(padded, sfreq, notch, pad="constant")
    return kernel
