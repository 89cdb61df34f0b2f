"""Classical features of aligned epochs. Each maps (epochs, channels, samples) to one row an epoch.

`band_tangents` and `lines` measure an epoch against its recording's background, which
`cross_spectra` and `whiteners` estimate.
"""

import math
from collections.abc import Iterable

import torch
from torch import Tensor

from eeglatent.models import spd

SPECTRUM_HZ = (2, 40)
WAVEFORM_HZ = 32
BANDS_HZ = ((4, 8), (8, 13), (13, 30))
#: Lines are sought in stretches of this width, each against the background within about as much.
LINES_HZ, NEIGHBOURS_HZ = (3, 42), 3
#: Added to each eigenvalue of a whitened covariance, whose mean is about 1.
SHRINKAGE = 0.3


def smooth(values: Tensor, sigma: float) -> Tensor:
    """A Gaussian average along the last axis; `sigma` is in steps of that axis."""
    places = torch.arange(values.shape[-1], device=values.device)
    kernel = torch.exp(-0.5 * ((places[:, None] - places) / sigma) ** 2)
    kernel = kernel * (kernel > 1e-20)  # products with denormal numbers are slow
    return values @ (kernel / kernel.sum(dim=0))


def short_spectra(
    x: Tensor, sfreq: float, band: tuple[float, float] = SPECTRUM_HZ, hops: int = 2
) -> Tensor:
    """(epochs, channels, windows, frequencies, 2), at 1 Hz steps and with `hops` to a window."""
    size = max(2, round(sfreq))
    width = min(size, x.shape[2])
    windows = x.unfold(2, width, max(1, width // hops))
    taper = torch.hann_window(width, device=x.device) / (width * sfreq) ** 0.5
    spectra = torch.fft.rfft((windows - windows.mean(dim=3, keepdim=True)) * taper, size)
    kept = slice(min(round(band[0]), size // 2), round(min(band[1], size)) + 1)
    return torch.view_as_real(spectra)[..., kept, :]


def power(
    x: Tensor, sfreq: float, band: tuple[float, float] = SPECTRUM_HZ, hops: int = 2
) -> Tensor:
    """Welch's estimate, (epochs, channels, frequencies)."""
    spectra = short_spectra(x, sfreq, band, hops)
    return (spectra[..., 0] ** 2 + spectra[..., 1] ** 2).mean(dim=2)


def log_spectrum(x: Tensor, sfreq: float, band: tuple[float, float] = SPECTRUM_HZ) -> Tensor:
    return (power(x, sfreq, band) + 1e-12).log().flatten(1)


def waveform(x: Tensor, sfreq: float, rate_hz: float = WAVEFORM_HZ) -> Tensor:
    """Means over a few samples, as a product, which is several times quicker than pooling."""
    step = waveform_step(sfreq, x.shape[2], rate_hz)
    windows = x.unfold(2, step, step)
    means = windows.reshape(-1, step) @ x.new_full([step], 1 / step)
    return means.view(windows.shape[:3]).flatten(1)


def waveform_step(sfreq: float, n_times: int, rate_hz: float) -> int:
    return min(max(1, round(sfreq / rate_hz)), n_times)


def tangent(x: Tensor, shrinkage: float = SHRINKAGE) -> Tensor:
    """The covariance in the tangent space at the identity, where alignment put its mean."""
    return _log_covariance(x / x.shape[2] ** 0.5, shrinkage)


def _log_covariance(x: Tensor, shrinkage: float) -> Tensor:
    """The logarithm of `x @ x.mT + shrinkage`, from the smaller of the two products of `x`."""
    identity = torch.eye(x.shape[1], device=x.device)
    if x.shape[2] >= x.shape[1]:
        return spd.upper_triangle(spd.logarithm(x @ x.mT + shrinkage * identity))

    def gains(values: Tensor) -> Tensor:
        values = values.clamp(min=1e-12)
        return (values / shrinkage).log1p() / values

    inner = spd.matrix_function(x.mT @ x, gains)
    return spd.upper_triangle(x @ inner @ x.mT + math.log(shrinkage) * identity)


def fourier(
    x: Tensor, sfreq: float, size: int, bands: Iterable[tuple[float, float]]
) -> list[Tensor]:
    """For each band, (epochs, channels, frequencies, 2): cosine and sine, with `size` points."""
    spectra = torch.view_as_real(torch.fft.rfft(x - x.mean(dim=2, keepdim=True), size))
    spectra = spectra / x.shape[2] ** 0.5
    return [spectra[:, :, round(a * size / sfreq) : round(b * size / sfreq)] for a, b in bands]


def cross_spectra(bands: list[Tensor]) -> Tensor:
    """(bands, channels, channels), summed over the epochs and averaged over each band."""
    rows = [band.transpose(0, 1).flatten(1) for band in bands]
    return torch.stack([r @ r.T / max(1, b.shape[2]) for r, b in zip(rows, bands, strict=True)])


def whiteners(covariances: Tensor, shrinkage: float) -> Tensor:
    """Symmetric ones. The floor keeps the rounding error in an empty band from being blown up."""

    def gains(values: Tensor) -> Tensor:
        return (values.clamp(min=0) + shrinkage * values.mean(dim=-1, keepdim=True) + 1e-6).rsqrt()

    return spd.matrix_function(covariances, gains)


def band_tangents(bands: list[Tensor], whitening: Tensor, shrinkage: float = SHRINKAGE) -> Tensor:
    """Each band's covariance, in the tangent space at the recording's mean in that band."""
    whitened = (
        whitener @ band.flatten(2) / max(1, band.shape[2]) ** 0.5
        for whitener, band in zip(whitening, bands, strict=True)
    )
    return torch.cat([_log_covariance(x, shrinkage) for x in whitened], dim=1)


def lines(bands: list[Tensor], whitening: Tensor, step_hz: float) -> Tensor:
    """Amplitude at each frequency over all spatial filters, relative to the neighbouring ones'.

    It is the usual detector of a flicker response, tried at every frequency.
    """
    whitened = [
        (whitener @ band.flatten(2)).square().sum(dim=1).unflatten(1, band.shape[2:]).sum(dim=2)
        for whitener, band in zip(whitening, bands, strict=True)
    ]
    level = torch.cat(whitened, dim=1) + 1e-6
    return (level / smooth(level, NEIGHBOURS_HZ / step_hz)).sqrt()
