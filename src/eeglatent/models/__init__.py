"""Networks and their losses. Adding one takes a file, and a line in `MODELS`."""

from typing import Any

from eeglatent.errors import InputError, suggestion
from eeglatent.models import riemanispectranet, semantic_dbn, thesis, universal, veegnet
from eeglatent.models.base import Architecture, Network, Shape
from eeglatent.models.classical import network as classical
from eeglatent.models.concord.learned import ConcordNet
from eeglatent.models.concord.settings import Concord

MODELS: dict[str, type[Architecture]] = {
    "a-cae": thesis.ACae,
    "a-lstm": thesis.ALstm,
    "a-transformer": thesis.ATransformer,
    "b-cae": thesis.BCae,
    "b-lstm": thesis.BLstm,
    "b-transformer": thesis.BTransformer,
    "universal": universal.Universal,
    "veegnet1": veegnet.VEegNet1,
    "veegnet2": veegnet.VEegNet2,
    "semantic-dbn": semantic_dbn.SemanticDbn,
    "stnet": riemanispectranet.StNet,
    "spenet": riemanispectranet.SpeNet,
    "riemanispectranet": riemanispectranet.RieManiSpectraNet,
    "riemanispectranet-plus": riemanispectranet.RieManiSpectraNetPlus,
    "concord": Concord,
    "concord-net": ConcordNet,
    "classical-spectrum": classical.Spectrum,
    "classical-waveform": classical.Waveform,
    "classical-tangent": classical.Tangent,
    "classical-bands": classical.BandTangents,
    "classical-lines": classical.Lines,
}


def architecture(
    model: str, settings: dict[str, Any] | None = None, origin: object = "settings"
) -> Architecture:
    """A model's validated settings."""
    if model not in MODELS:
        raise InputError(f"{origin}: there is no model '{model}'. {suggestion(model, MODELS)}")
    return MODELS[model].parse(settings or {}, origin, f"models.{model}")


def build(
    model: str,
    n_channels: int,
    n_times: int,
    n_classes: int = 2,
    sfreq: float = 128.0,
    **settings: Any,
) -> Network:
    """An untrained network for epochs of (n_channels, n_times)."""
    return architecture(model, settings).build(Shape(n_channels, n_times, sfreq, n_classes))
