"""The epochs of a raw file: read, cleaned and cut as an encoder's training data was."""

from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from eeglatent.cleaning.onto_cap import clean_onto
from eeglatent.config.data import Dataset
from eeglatent.encoder.bundle import Bundle
from eeglatent.encoder.caps import encoder_positions
from eeglatent.epochs.cutting import has_trials, plan_epochs, read_epochs
from eeglatent.errors import InputError, listing
from eeglatent.sources import units
from eeglatent.sources.contents import FileContents
from eeglatent.sources.reading import open_recording, recording_from_contents
from eeglatent.sources.recording import Recording, Source
from eeglatent.terminal import silenced

#: No EEG is this many times larger or smaller than usual.
MAX_AMPLITUDE_RATIO = 150
#: The column that names the channels which a recording lacked.
INTERPOLATED = "interpolated"


@dataclass(frozen=True)
class NewRecording:
    """A recording to embed, with the description that reads it. `raw` holds one in memory."""

    source: Source
    dataset: Dataset
    raw: mne.io.BaseRaw | None = None

    def read(self) -> Recording:
        """Open it as the study did, or else without the study's marker and channel list.

        A new recording may have no labels, or come from another cap.
        """
        try:
            return self._open_as(self.dataset)
        except InputError:
            if not (self.dataset.markers or self.dataset.channels):
                raise
            return self._open_as(self.dataset.replace(marker=None, channels=[]))

    def _open_as(self, dataset: Dataset) -> Recording:
        if self.raw is None:
            return open_recording(self.source, dataset)
        with silenced("mne"):
            return recording_from_contents(FileContents(self.raw.copy()), self.source, dataset)


def _choose_unit(bundle: Bundle, recording: Recording, study_unit: str) -> str:
    """Return the study's unit, or "auto" for a file that is plainly in another.

    An EDF file beside its export as CSV is such a file.
    """
    if study_unit == "auto":
        return study_unit
    with silenced("mne"):
        amplitude = units.amplitude(units.excerpts(recording), recording.sfreq)
    study_was_plausible = not units.unit_doubt(float(np.median(bundle.scaler.spread)), "V")
    ratio = amplitude * units.VOLTS[study_unit] / units.TYPICAL_V
    is_plausible = 1 / MAX_AMPLITUDE_RATIO < ratio < MAX_AMPLITUDE_RATIO
    return "auto" if study_was_plausible and not is_plausible else study_unit


def cut_recording(
    bundle: Bundle, new: NewRecording, notes: list[str]
) -> tuple[pd.DataFrame, np.ndarray]:
    """Read, clean and cut one recording as the encoder's training data was.

    A sentence is appended to `notes` for each thing that the user should know.

    Returns
    -------
    table : DataFrame
        A row for each epoch, with its subject, onset and labels.
    signals : ndarray, shape (n_epochs, n_channels, n_times)
        In volts, on the encoder's channels.
    """
    assert bundle.preparation_settings is not None and bundle.channels is not None
    preparation = bundle.preparation_settings
    events, epoching = preparation.events, preparation.epochs
    cleaning = preparation.cleaning.replace(sfreq=bundle.shape.sfreq)
    source, recording = new.source, new.read()
    unit = _choose_unit(bundle, recording, new.dataset.unit)
    recording, quality = clean_onto(
        recording, bundle.channels, encoder_positions(bundle), cleaning, unit
    )

    fixed_windows = preparation.fixed_windows
    if not fixed_windows and not has_trials(recording, events):
        fixed_windows = True
        notes.append(
            f"{source.path}: has no event that the study knew (it has: "
            f"{listing(recording.events.event.unique())}), so it is cut into fixed windows."
        )
    table, dropped = plan_epochs(recording, events, epoching, preparation.length_s, fixed_windows)
    if table.empty:
        raise InputError(
            f"{source.path}: gives no epoch of {preparation.length_s:g} s "
            f"(dropped: {dropped or 'none'}). Give a longer recording."
        )
    for note in quality["notes"]:
        notes.append(f"{source.path}: {note}")
    if dropped:
        notes.append(f"{source.path}: Dropped epochs: {dropped}.")
    if quality["interpolated"]:
        table[INTERPOLATED] = " ".join(quality["interpolated"])
    signals = np.array(list(read_epochs(recording, table, bundle.channels, bundle.shape.n_times)))
    return table.drop(columns="first_sample"), signals
