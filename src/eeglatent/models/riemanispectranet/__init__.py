"""Falciglia et al.'s RieManiSpectraNet, with its variant and its ablations."""

from eeglatent.models.riemanispectranet.network import (
    RieManiSpectraNet,
    RieManiSpectraNetPlus,
    SpeNet,
    StNet,
)

__all__ = ["RieManiSpectraNet", "RieManiSpectraNetPlus", "SpeNet", "StNet"]
