"""Zancanaro et al.'s two vEEGNets."""

from eeglatent.models.veegnet.network import VEegNet1, VEegNet2

__all__ = ["VEegNet1", "VEegNet2"]
