"""The six convolutional autoencoders of Di Leo's thesis."""

from eeglatent.models.thesis.network import (
    ACae,
    ALstm,
    ATransformer,
    Autoencoder,
    BCae,
    BLstm,
    BTransformer,
)

__all__ = ["ACae", "ALstm", "ATransformer", "Autoencoder", "BCae", "BLstm", "BTransformer"]
