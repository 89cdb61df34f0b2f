"""Stepping out of mixed precision, for spectra and eigenvalues."""

import torch
from torch import Tensor


def full_precision(x: Tensor) -> torch.autocast:
    """A block in which no operation on the device of `x` is cast down."""
    kind = x.device.type
    return torch.autocast(kind if torch.amp.is_autocast_available(kind) else "cpu", enabled=False)
