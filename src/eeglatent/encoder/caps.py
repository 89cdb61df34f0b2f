"""The positions of an encoder's channels, and interpolating other epochs onto them."""

from typing import Any

import numpy as np

from eeglatent.cleaning.onto_cap import restore_average_reference
from eeglatent.encoder.bundle import Bundle
from eeglatent.sources.channels.interpolation import ChannelMapping, Positions, positions_by_name
from eeglatent.sources.channels.montage import set_positions, standard_spellings


def encoder_positions(bundle: Bundle) -> Positions:
    """Return the positions of an encoder's channels: its study's, or else their names'."""
    preparation = bundle.preparation_settings
    if preparation and preparation.positions:
        return preparation.positions
    montage = preparation.dataset.montage if preparation else None
    return positions_by_name(bundle.channels or [], montage)


def interpolate_epochs(epochs: Any, bundle: Bundle) -> tuple[np.ndarray, str]:
    """Bring mne.Epochs onto the encoder's channels, interpolating those that they lack.

    Returns
    -------
    signals
        (epochs, the encoder's channels, samples), in the reference of the encoder's study.
    note
        A sentence that names the interpolated channels.
    """
    assert bundle.channels is not None
    names, sites = epochs.ch_names, encoder_positions(bundle)
    kinds = dict(zip(names, epochs.get_channel_types(), strict=True))
    cap = epochs.copy().pick([name for name in names if kinds[name] == "eeg"] or names)
    cap.rename_channels(dict(zip(cap.ch_names, standard_spellings(cap.ch_names), strict=True)))
    set_positions(cap.info, None)
    mapping = ChannelMapping.between(cap.info, bundle.channels, sites, "The epochs")
    signals = mapping.matrix @ cap.get_data(mapping.sources)
    if preparation := bundle.preparation_settings:
        restore_average_reference(signals, bundle.channels, sites, preparation.cleaning)
    return signals, mapping.note
