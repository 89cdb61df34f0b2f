"""An encoder's own cap, and epochs from another brought onto it."""

from typing import Any

import numpy as np

from eeglatent.cleaning.onto_cap import is_averaged
from eeglatent.config.data import Cleaning
from eeglatent.encoder.bundle import Bundle
from eeglatent.sources.channels import place, spellings_together
from eeglatent.sources.other_caps import Positions, Projection, positions_by_name


def sites_of(bundle: Bundle) -> Positions:
    """As the study had them, or else as their names say."""
    made = bundle.preparation or {}
    montage = made.get("dataset", {}).get("montage")
    return made.get("positions") or positions_by_name(bundle.channels or [], montage)


def onto_cap(epochs: Any, bundle: Bundle) -> tuple[np.ndarray, str]:
    """The encoder's channels of mne.Epochs. And a sentence on those that were interpolated."""
    assert bundle.channels is not None
    names, sites = epochs.ch_names, sites_of(bundle)
    kinds = dict(zip(names, epochs.get_channel_types(), strict=True))
    cap = epochs.copy().pick([name for name in names if kinds[name] == "eeg"] or names)
    cap.rename_channels(dict(zip(cap.ch_names, spellings_together(cap.ch_names), strict=True)))
    place(cap.info, None)
    projection = Projection.of(cap.info, bundle.channels, sites, "The epochs")
    signals = projection.matrix @ cap.get_data(projection.sources)
    made = bundle.preparation
    if made and is_averaged(bundle.channels, Cleaning.model_validate(made["cleaning"])):
        signals -= signals[:, [name in sites for name in bundle.channels]].mean(1, keepdims=True)
    return signals, projection.note
