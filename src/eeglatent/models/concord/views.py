"""The fixed views of aligned epochs that are concord's own. The others are classical features."""

import torch
from torch import Tensor

from eeglatent.models.classical import features

WAVEFORM_HZ = 64
RHYTHMS_HZ = ((2, 4), (4, 8), (8, 13), (13, 20), (20, 30), (30, 41))


def halves(n_times: int) -> tuple[slice, slice]:
    return slice(0, n_times // 2), slice(n_times // 2, n_times // 2 * 2)


def peaks(x: Tensor, sfreq: float, flatten_hz: float) -> Tensor:
    """Log power at 1 Hz steps, less its own smooth trend: rhythms without the broadband level."""
    power = features.power(x, sfreq, hops=4)
    # Half the channels' mean steadies a single channel's estimate, and 1e-6 an empty band's.
    level = (power + 0.5 * power.mean(dim=1, keepdim=True) + 1e-6).log()
    return (level - features.smooth(level, flatten_hz) if flatten_hz else level).flatten(1)


def band_powers(x: Tensor, sfreq: float) -> Tensor:
    """Each channel's log power in six bands."""
    power, lowest = features.power(x, sfreq), features.SPECTRUM_HZ[0]
    bands = [power[..., low - lowest : high - lowest].sum(dim=2) for low, high in RHYTHMS_HZ]
    return (torch.cat(bands, dim=1) + 1e-6).log()


def waveform(x: Tensor, sfreq: float, rate_hz: float = WAVEFORM_HZ) -> Tensor:
    """(epochs, channels, steps), each channel at unit power so that a noisy one counts no more."""
    x = x / (x.square().mean(dim=2, keepdim=True) + 0.01).sqrt()
    return features.waveform(x, sfreq, rate_hz).unflatten(1, (x.shape[1], -1))
