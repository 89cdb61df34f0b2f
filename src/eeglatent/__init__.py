"""From raw EEG to a named, versioned encoder, with evidence of what its embeddings hold."""

import importlib
import os
from typing import TYPE_CHECKING, Any

from eeglatent.errors import InputError

if TYPE_CHECKING:
    from eeglatent.commands.creating import create_study
    from eeglatent.decoder.estimator import Decoder
    from eeglatent.encoder.estimator import Encoder
    from eeglatent.tracking.loading import load_decoder, load_encoder
    from eeglatent.version import __version__ as __version__

__all__ = ["Decoder", "Encoder", "InputError", "create_study", "load_decoder", "load_encoder"]

# These are people's brain recordings: no library that we start may report on their use.
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ["DVC_NO_ANALYTICS"] = "1"
# Releases of PyTorch differ in what Apple's GPU can do. It reads this when it is imported.
os.environ.setdefault("PYTORCH_ENABLE_MPS_FALLBACK", "1")

_LAZY = {
    "__version__": "eeglatent.version",
    "create_study": "eeglatent.commands.creating",
    "Decoder": "eeglatent.decoder.estimator",
    "load_decoder": "eeglatent.tracking.loading",
    "Encoder": "eeglatent.encoder.estimator",
    "load_encoder": "eeglatent.tracking.loading",
}


def __getattr__(name: str) -> Any:
    """Import a public name on first use, so that `import eeglatent` stays quick."""
    if name not in _LAZY:
        raise AttributeError(f"module 'eeglatent' has no attribute {name!r}")
    return getattr(importlib.import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
