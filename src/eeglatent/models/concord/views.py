"""The fixed features ("views") that only concord uses. Its other views are classical features."""

import torch
from torch import Tensor

from eeglatent.models.classical import features

WAVEFORM_HZ = 64
#: The range of the spectrum. Its lowest step also holds the slower waves, which leak into it.
SPECTRUM_HZ = (1, 40)
#: About a fiftieth of an aligned signal's mean power. A band that was filtered out stays below it.
POWER_FLOOR = 1e-4
#: Windows that start within one second, for the spectrum and its peaks.
HOPS = 4
RHYTHMS_HZ = ((2, 4), (4, 8), (8, 13), (13, 20), (20, 30), (30, 41))


def halves(n_times: int) -> tuple[slice, slice]:
    """Return the samples of an epoch's first half and of its second, of equal length."""
    return slice(0, n_times // 2), slice(n_times // 2, n_times // 2 * 2)


def peaks(x: Tensor, sfreq: float, flatten_hz: float) -> Tensor:
    """Return the log spectrum less its smooth trend, (epochs, channels * frequencies).

    That leaves the rhythms without the broadband level. `flatten_hz` is the standard deviation of
    the Gaussian that gives the trend; 0 removes none.
    """
    return peaks_of(features.welch_power(x, sfreq, hops=HOPS), flatten_hz)


def peaks_of(power: Tensor, flatten_hz: float) -> Tensor:
    """Return `peaks` from a power spectrum, (epochs, channels, frequencies)."""
    # Half the channels' mean steadies a single channel's estimate, and 1e-6 an empty band's.
    log_power = (power + 0.5 * power.mean(dim=1, keepdim=True) + 1e-6).log()
    if flatten_hz:
        log_power = log_power - features.gaussian_smooth(log_power, flatten_hz)
    return log_power.flatten(1)


def spectrum(x: Tensor, sfreq: float) -> Tensor:
    """Return the log spectrum with its slope and its slow waves, (epochs, channels * frequencies).

    `peaks` removes both, and they are what tells sleep stages apart.
    """
    return spectrum_of(features.welch_power(x, sfreq, SPECTRUM_HZ, HOPS))


def spectrum_of(power: Tensor) -> Tensor:
    """Return `spectrum` from a power spectrum, (epochs, channels, frequencies)."""
    return (power + POWER_FLOOR).log().flatten(1)


def band_powers(x: Tensor, sfreq: float) -> Tensor:
    """Return each channel's log power in the bands of `RHYTHMS_HZ`, (epochs, bands * channels)."""
    power, lowest = features.welch_power(x, sfreq), features.SPECTRUM_HZ[0]
    bands = [power[..., low - lowest : high - lowest].sum(dim=2) for low, high in RHYTHMS_HZ]
    return (torch.cat(bands, dim=1) + 1e-6).log()


def waveform(x: Tensor, sfreq: float, rate_hz: float = WAVEFORM_HZ) -> Tensor:
    """Return the signal downsampled to about `rate_hz`, (epochs, channels, steps).

    Each channel is first brought to unit power, so that a noisy one counts no more than the others.
    """
    x = x / (x.square().mean(dim=2, keepdim=True) + 0.01).sqrt()
    return features.waveform(x, sfreq, rate_hz).unflatten(1, (x.shape[1], -1))
