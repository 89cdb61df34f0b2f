"""The scikit-learn estimator that predicts a label from EEG."""

import copy
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.metrics import balanced_accuracy_score, r2_score
from sklearn.utils import ClassifierTags, RegressorTags
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from eeglatent.decoder.fitting import LABEL, fit_to_epochs, unfitted_copy
from eeglatent.decoder.predicting import STATISTICS, Person, Predictor
from eeglatent.decoder.record import DecoderRecord
from eeglatent.decoder.tables import BY, pool_predictions, prediction_table
from eeglatent.decoder.targets import as_numbers, class_numbers
from eeglatent.encoder import inputs
from eeglatent.encoder.adaptation import (
    MIN_EPOCHS,
    warn_without_groups,
)
from eeglatent.encoder.estimator import Encoder
from eeglatent.errors import InputError, group_by_cause, suggestion
from eeglatent.files import atomic, is_litter
from eeglatent.verdicts.verdict import Verdict

if TYPE_CHECKING:
    from eeglatent.decoder.live import LiveDecoder

TASKS = ("auto", "classification", "regression")
#: In a saved decoder's folder.
ENCODER_FOLDER, RECORD = "encoder", "decoder.json"


def _predicts_classes(decoder: "Decoder") -> bool:
    if hasattr(decoder, "predictor_"):
        return not decoder.predictor_.probe.is_number
    return decoder.task != "regression"


class Decoder(BaseEstimator):
    """Predicts a class or a number from EEG: an encoder, and the report's linear probe on top.

    Probabilities are calibrated on held-out folds, and take all classes as equally likely
    beforehand, as the balanced accuracy does.

    Parameters
    ----------
    encoder : Encoder, optional
        By default ``Encoder("concord", random_state=0)``. An unfitted one is cloned and trained in
        `fit`. A fitted one keeps its weights, in `clone` too; if it trained on labels, it must not
        have seen the epochs that test it.
    task : {"auto", "classification", "regression"}
        "auto" takes floats that are not all whole for a number, and all else for classes.
    statistics : {"auto", "adapted", "stored"}
        What an encoder that adapts does with a group. Adapting to a group of one class erases that
        class, so "auto" weighs "adapted" and "stored" by how likely the group is to be mixed.

    Attributes
    ----------
    encoder_ : Encoder
    classes_ : ndarray
        In the order of the columns of `predict_proba`. A regressor has none.
    label_ : str
        The study's label, or "y".
    verdict_ : Verdict or None
        The study's verdict on that label, with its score and interval.
    """

    __metadata_request__fit: ClassVar = {"groups": True}
    __metadata_request__predict: ClassVar = {"groups": True, "by": UNUSED, "table": UNUSED}
    __metadata_request__predict_proba: ClassVar = {"groups": True}
    __metadata_request__score: ClassVar = {"groups": True}

    def __init__(
        self, encoder: Encoder | None = None, *, task: str = "auto", statistics: str = "auto"
    ) -> None:
        self.encoder = encoder
        self.task = task
        self.statistics = statistics

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Train the encoder unless it is fitted, and then the probe.

        Parameters
        ----------
        X : mne.Epochs or ndarray, shape (n_epochs, n_channels, n_times)
        y : array-like, shape (n_epochs,)
        groups : array-like, shape (n_epochs,), optional
            The recording, session or subject of each epoch. If `y` is constant within each, as a
            diagnosis is, the encoder does not adapt to them, since that would erase it.
        """
        inputs.check_choice("task", self.task, TASKS)
        inputs.check_choice("statistics", self.statistics, STATISTICS)
        encoder, record, classes = fit_to_epochs(self.encoder, X, y, groups, self.task)
        return self._set_fitted(encoder, Predictor(encoder.bundle_, record, LABEL), classes)

    def predict(
        self, X: Any, groups: Any = None, *, by: str = "epoch", table: str | Path | None = None
    ) -> Any:
        """Predict the label of epochs, or of raw recordings.

        Parameters
        ----------
        X : mne.Epochs or ndarray (n_epochs, n_channels, n_times); or recordings
            Recordings are a path, an mne.io.Raw or a list of those. They are cleaned and cut as in
            the decoder's study.
        groups : array-like, shape (n_epochs,), optional
            For epochs, the recording, session or subject of each, which the encoder adapts to.
        by : {"epoch", "recording", "subject"}
            For recordings, what a row of the result stands for.
        table : path, optional
            For files, a CSV file with each one's subject and rate, as `eeglatent init` takes.

        Returns
        -------
        ndarray, shape (n_epochs,), for epochs
        DataFrame, for recordings
            The table of `eeglatent predict`: metadata, `predicted`, and a `p_<class>` each.
        """
        X = list(X) if isinstance(X, Iterator) else X  # as Path.glob gives
        if inputs.are_recordings(X):
            return self._predict_recordings(inputs.as_recordings(X, table), groups, by)
        if by != "epoch" or table is not None:
            raise InputError("`by` and `table` are for raw recordings. Give paths or mne.io.Raw.")
        outputs = self._predict_epochs(X, groups)
        return self.classes_[outputs.argmax(axis=1)] if _predicts_classes(self) else outputs[:, 0]

    @available_if(_predicts_classes)
    def predict_proba(self, X: Any, groups: Any = None) -> np.ndarray:
        """Return the probabilities, (epochs, classes). The arguments are those of `predict`."""
        if inputs.are_recordings(X):
            table = self._predict_recordings(inputs.as_recordings(X), groups, "epoch")
            return table.iloc[:, -len(self.classes_) :].to_numpy()
        return self._predict_epochs(X, groups)

    def predict_table(self, X: Any, groups: Any = None) -> pd.DataFrame:
        """Return `predicted` and each class's `p_<class>` for epochs, as the served model does."""
        outputs = self._predict_epochs(X, groups)
        return prediction_table(pd.DataFrame(), outputs, self.predictor_.probe.classes)

    def score(self, X: Any, y: Any, groups: Any = None) -> float:
        """Return the balanced accuracy on these epochs, or R² for a number."""
        if inputs.are_recordings(X):
            raise InputError("`score` takes epochs. For recordings, read the table of `predict`.")
        predicted = self.predict(X, groups)
        if not _predicts_classes(self):
            return float(r2_score(y, predicted))
        return float(
            balanced_accuracy_score(
                class_numbers(y, self.classes_), class_numbers(predicted, self.classes_)
            )
        )

    def calibrate(self, X: Any, y: Any = None) -> Self:
        """Return a copy that is fitted to a new person, on top of what the study taught it.

        An encoder that adapts takes its statistics from these epochs, if there are 8 or more and
        no class is missing. The copy then needs no groups, and so suits live use. Calibrating again
        replaces the earlier calibration.

        Parameters
        ----------
        X : mne.Epochs or ndarray, shape (n_epochs, n_channels, n_times); or recordings
            Epochs must be cleaned as the training data was. Raw recordings are cleaned and cut.
        y : array-like, shape (n_epochs,), optional
            Their labels, with None or NaN for an epoch without one. For recordings, by default the
            labels that their events or paths give.
        """
        check_is_fitted(self)
        predictor = Predictor(self.encoder_.bundle_, self.predictor_.record, self.label_)
        if inputs.are_recordings(X):
            signals, recorded_labels = self._read_epochs(X)
            y = recorded_labels if y is None else y
        else:
            signals = inputs.for_bundle(X, predictor.bundle, any_scale=predictor.record.adapts)
        person = None if y is None else self._person(signals, y)
        adapt = predictor.record.adapts and len(signals) >= MIN_EPOCHS
        if person is None and not adapt:
            raise InputError(
                f"Without labels, calibration needs an encoder that adapts, and {MIN_EPOCHS} "
                f"epochs or more; it was given {len(signals)}. Give `y`."
            )
        if adapt and person and len(person.y) == len(signals) and _predicts_classes(self):
            adapt = len(np.unique(person.y)) == len(self.classes_)
        elif adapt and person is None and predictor.has_unusual_mix(signals):
            warnings.warn(
                "These epochs seem to hold mostly one class, which will now look like the average "
                "of all. Calibrate on a mix of the classes.",
                stacklevel=2,
            )
        decoder = copy.copy(self)
        decoder.predictor_ = predictor.for_person(signals, person, adapt)
        return decoder

    def live(
        self,
        sfreq: float,
        channels: Sequence[str] | None = None,
        *,
        unit: str = "V",
        step_s: float | None = None,
        bads: Sequence[str] = (),
    ) -> "LiveDecoder":
        """Return an object whose `push(chunk)` predicts each new window of a stream.

        The parameters are those of `eeglatent.decoder.live.LiveDecoder`.
        """
        from eeglatent.decoder.live import LiveDecoder  # MNE is slow to import

        check_is_fitted(self)
        predictor, preparation = self.predictor_, self.predictor_.bundle.preparation_settings
        stream = LiveDecoder(predictor, sfreq, channels, unit, step_s, bads)
        notes = predictor.verdict_notes()
        if self._needs_groups():
            score = predictor.expected.lone_epoch
            expectation = "" if score is None else f" (expect {score:z.2f})"
            notes.append(
                f"A stream is predicted with the training data's statistics{expectation}. "
                "`calibrate` the decoder on this person first."
            )
        if preparation is None:
            notes.append("This encoder was fitted on epochs, so filter the stream as they were.")
        elif preparation.cleaning.ica or preparation.cleaning.reference == "robust":
            notes.append(
                "A stream is filtered and re-referenced, but has no ICA and no search for bad "
                "channels, which the study allowed. Name bad channels in `bads`."
            )
        _warn(notes)
        return stream

    def describe(self) -> str:
        """Return the study's verdict on the label, and the scores to expect, in words."""
        check_is_fitted(self)
        return "\n".join(self.predictor_.describe()) or "No study has scored this decoder."

    def save(self, folder: str | Path) -> None:
        """Write the encoder and the probes to a folder that `load_decoder(folder)` reads."""
        check_is_fitted(self)
        folder, predictor = Path(folder).expanduser(), self.predictor_
        if predictor.person or predictor.has_personal_statistics:
            raise InputError(
                "A calibrated decoder holds a person's EEG, and is not saved. Save the decoder "
                "that it came from, and call `calibrate` after loading."
            )
        if folder.exists() and not _holds_only_a_decoder(folder):
            raise InputError(f"{folder}: exists, and is not a decoder's folder. Give a new one.")
        record = predictor.record.with_first(self.label_)
        with atomic(folder.resolve()) as scratch:
            predictor.bundle.save(scratch / ENCODER_FOLDER)
            (scratch / RECORD).write_text(record.to_json(), encoding="utf-8")

    @classmethod
    def load(cls, folder: str | Path, label: str | None = None) -> Self:
        """Return the decoder that `save` wrote to this folder."""
        folder = Path(folder).expanduser()
        encoder = Encoder.load(folder / ENCODER_FOLDER)
        record = DecoderRecord.read(folder / RECORD, encoder.bundle_.id)
        return cls.from_record(encoder, record, label)

    @classmethod
    def from_record(cls, encoder: Encoder, record: DecoderRecord, label: str | None = None) -> Self:
        """Join a fitted encoder and the record of its probes. By default, take the first label."""
        label = next(iter(record.probes)) if label is None else label
        if label not in record.probes:
            raise InputError(
                f"The decoder has no probe for '{label}'; a study fits one for each label that it "
                f"can score. {suggestion(label, record.probes)}"
            )
        names = record.probes[label].classes
        classes = None if names is None else np.array(record.class_values or names)
        decoder = cls(encoder, task="regression" if names is None else "classification")
        return decoder._set_fitted(encoder, Predictor(encoder.bundle_, record, label), classes)

    @property
    def n_features_in_(self) -> int:
        return self.encoder_.n_features_in_

    @property
    def label_(self) -> str:
        return self.predictor_.label

    @property
    def verdict_(self) -> Verdict | None:
        return self.predictor_.record.verdict(self.label_)

    def set_params(self, **params: Any) -> Self:
        """Set parameters. One that changes a fitted encoder makes `fit` train it anew."""
        if any(key.startswith("encoder__") for key in params):
            self.encoder = unfitted_copy(params.pop("encoder", self.encoder))
        return super().set_params(**params)

    def __sklearn_clone__(self) -> Self:
        cloned = super().__sklearn_clone__()
        if hasattr(self.encoder, "bundle_"):
            cloned.encoder = copy.copy(self.encoder)
        return cloned

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        tags.target_tags.required = True
        if _predicts_classes(self):
            tags.estimator_type, tags.classifier_tags = "classifier", ClassifierTags()
        else:
            tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags()
        return tags

    def _set_fitted(
        self, encoder: Encoder, predictor: Predictor, classes: np.ndarray | None
    ) -> Self:
        """Set the fitted attributes. A regressor has no `classes_`."""
        self.encoder_, self.predictor_ = encoder, predictor
        if classes is not None:
            self.classes_ = classes
        elif hasattr(self, "classes_"):
            del self.classes_
        return self

    def _needs_groups(self) -> bool:
        """Return whether predictions without groups fall short of what this decoder can do."""
        predictor = self.predictor_
        is_calibrated = predictor.has_personal_statistics or predictor.person is not None
        return predictor.record.adapts and self.statistics != "stored" and not is_calibrated

    def _predict_epochs(self, X: Any, groups: Any) -> np.ndarray:
        """Return the predictor's outputs for epochs, one group at a time."""
        check_is_fitted(self)
        inputs.check_choice("statistics", self.statistics, STATISTICS)
        predictor, without_groups = self.predictor_, self.encoder_.without_groups
        is_grouped = groups is not None or without_groups == "adapt"
        statistics = self.statistics if is_grouped else "stored"
        any_scale = predictor.record.adapts and statistics != "stored"
        signals = inputs.for_bundle(X, predictor.bundle, any_scale)
        if not is_grouped and without_groups == "warn" and self._needs_groups():
            warn_without_groups(self.encoder_.model, "uses the statistics of its training data")
        codes, names = np.zeros(len(signals), int), ["The input"]
        if groups is not None:
            codes, values = inputs.as_codes(groups, len(signals), "groups")
            names = [f"Group {value}" for value in values]
        outputs = np.empty((len(signals), len(predictor.probe.linear.intercepts)))
        notes = predictor.verdict_notes()
        for code, name in enumerate(names):
            rows = codes == code
            outputs[rows] = predictor.predict_group(signals[rows], statistics, name, notes)
        _warn(notes)
        return outputs

    def _predict_recordings(
        self, recordings: inputs.Recordings, groups: Any, by: str
    ) -> pd.DataFrame:
        """Predict raw recordings, with a row for each epoch, recording or subject."""
        from eeglatent.decoder.recordings import predict_recordings  # MNE is slow to import

        check_is_fitted(self)
        inputs.check_choice("statistics", self.statistics, STATISTICS)
        inputs.check_choice("by", by, BY)
        if groups is not None:
            raise InputError("Recordings are grouped by their paths. Leave out `groups`.")
        predictor, notes = self.predictor_, self.predictor_.verdict_notes()
        table = predict_recordings(
            predictor, recordings, self.statistics, notes, self.encoder_.verbose
        )
        table = pool_predictions(table, by, predictor.probe.classes, notes)
        _warn(notes)
        return table

    def _read_epochs(self, X: Any) -> tuple[np.ndarray, pd.Series | None]:
        """Return the epochs of raw recordings, and their labels if any has one."""
        from eeglatent.encoder.raw_files import read_groups  # the readers are slow to import

        groups = list(read_groups(self.encoder_.bundle_, inputs.as_recordings(X), None))
        labels = pd.concat([group.table for group in groups]).get(self.label_)
        has_labels = labels is not None and labels.notna().any()
        return np.concatenate([group.signals for group in groups]), labels if has_labels else None

    def _person(self, signals: np.ndarray, y: Any) -> Person:
        """Return the labelled epochs among these."""
        values = np.asarray(y, dtype=object)
        inputs.as_codes(values, len(signals), "y")
        is_labelled = ~pd.isna(values)
        if is_labelled.sum() < 2:
            raise InputError(f"Calibration needs 2 labelled epochs; found {is_labelled.sum()}.")
        if _predicts_classes(self):
            return Person(signals[is_labelled], class_numbers(values[is_labelled], self.classes_))
        numbers = as_numbers(values[is_labelled])
        return Person(signals[is_labelled], numbers - self.predictor_.probe.mean)


def _holds_only_a_decoder(folder: Path) -> bool:
    if not folder.is_dir():
        return False
    names = {file.name for file in folder.iterdir() if not is_litter(file.name)}
    return names in (set(), {ENCODER_FOLDER, RECORD})


def _warn(notes: list[str]) -> None:
    for note in group_by_cause(notes):
        warnings.warn(note, stacklevel=4)
