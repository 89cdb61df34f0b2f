"""Three fixed views of aligned epochs, each (epochs, features)."""

import torch
from torch import Tensor
from torch.nn import functional

from eeglatent.models import spd

BAND_HZ = (2, 40)
WAVEFORM_HZ = 64


def smooth(values: Tensor, sigma: float) -> Tensor:
    """A Gaussian average along the last axis; `sigma` is in steps of that axis."""
    places = torch.arange(values.shape[-1], device=values.device)
    kernel = torch.exp(-0.5 * ((places[:, None] - places) / sigma) ** 2)
    return values @ (kernel / kernel.sum(dim=0))


def peaks(x: Tensor, sfreq: float, flatten_hz: float) -> Tensor:
    """Log power at 1 Hz steps, less its own smooth trend: rhythms without the broadband level."""
    size = round(sfreq)
    width = min(size, x.shape[2])
    windows = x.unfold(2, width, max(1, width // 4))
    taper = torch.hann_window(width, device=x.device)
    windows = (windows - windows.mean(dim=3, keepdim=True)) * taper
    spectra = torch.fft.rfft(windows, size)[..., BAND_HZ[0] : BAND_HZ[1] + 1]
    power = (spectra.real**2 + spectra.imag**2).mean(dim=2) / (width * sfreq)
    # Half the channels' mean steadies a single channel's estimate, and 1e-6 an empty band's.
    level = (power + 0.5 * power.mean(dim=1, keepdim=True) + 1e-6).log()
    return (level - smooth(level, flatten_hz) if flatten_hz else level).flatten(1)


def tangent(x: Tensor, shrinkage: float) -> Tensor:
    """The covariance in the tangent space at the identity, where alignment put its mean."""
    identity = torch.eye(x.shape[1], device=x.device)
    return spd.upper_triangle(spd.logarithm(x @ x.mT / x.shape[2] + shrinkage * identity))


def waveform(x: Tensor, sfreq: float) -> Tensor:
    """(epochs, channels, steps), each channel at unit power so that a noisy one counts no more."""
    x = x / (x.square().mean(dim=2, keepdim=True) + 0.01).sqrt()
    return functional.avg_pool1d(x, waveform_step(sfreq, x.shape[2]))


def waveform_step(sfreq: float, n_times: int) -> int:
    return min(max(1, round(sfreq / WAVEFORM_HZ)), n_times)
