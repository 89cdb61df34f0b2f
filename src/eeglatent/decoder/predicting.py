"""Predicting one label for a group of epochs, with the statistics that suit the group."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Self

import numpy as np

from eeglatent.decoder.class_mix import UNUSUAL, blend
from eeglatent.decoder.personal import Correction
from eeglatent.decoder.probes import Probe
from eeglatent.decoder.record import DecoderRecord, ExpectedScores
from eeglatent.encoder.adaptation import MIN_EPOCHS, calibrated, embed_groups, too_few_to_adapt
from eeglatent.encoder.bundle import Bundle
from eeglatent.epochs.rows import evenly_spaced
from eeglatent.errors import InputError
from eeglatent.evaluation.protocols import ACROSS_SUBJECTS
from eeglatent.verdicts.text import describe, remedy, verdict_line, with_interval
from eeglatent.verdicts.verdict import Code, Status, Verdict

STATISTICS = ("auto", "adapted", "stored")
#: To warn of a group's mix of classes, this many of its epochs are enough.
MAX_CHECKED_EPOCHS = 256


@dataclass(frozen=True)
class Person:
    """The labelled epochs of a new person."""

    signals: np.ndarray
    y: np.ndarray  # class numbers, or a number minus its training mean


@dataclass(frozen=True)
class Predictor:
    """An encoder with the probe of one label."""

    bundle: Bundle
    record: DecoderRecord
    label: str
    #: Whether the bundle's stored statistics are a new person's, in place of the study's.
    has_personal_statistics: bool = False
    person: Person | None = None

    @property
    def probe(self) -> Probe:
        return self.record.probes[self.label]

    @property
    def expected(self) -> ExpectedScores:
        return self.record.expected.get(self.label, ExpectedScores())

    def predict_singly(self, signals: np.ndarray) -> np.ndarray:
        """Return the probe's outputs with the stored statistics: no epoch affects another."""
        return self.probe.outputs(self._stored_scores(self.bundle.embed(signals)))

    def predict_group(
        self,
        signals: np.ndarray,
        statistics: str,
        name: str,
        notes: list[str],
        recordings: np.ndarray | None = None,
    ) -> np.ndarray:
        """Return the probe's outputs for the epochs of one recording, session or subject.

        Parameters
        ----------
        signals : ndarray, shape (n_epochs, n_channels, n_times)
        statistics : {"auto", "adapted", "stored"}
            "auto" weighs the other two by how likely the group is to hold a mix of classes.
        name
            What a note calls the group.
        notes
            A sentence is appended for each doubt.
        recordings : ndarray of str, shape (n_epochs,), optional
            The name of each epoch's recording.

        Returns
        -------
        ndarray, shape (n_epochs, n_classes), or (n_epochs, 1) for a number
        """
        parts = {name: signals}
        if recordings is not None:
            parts = {part: signals[recordings == part] for part in dict.fromkeys(recordings)}
        doubts = [doubt for part in parts if (doubt := self.distance_note(parts[part], part))]
        notes += doubts
        if not self.record.adapts or statistics == "stored":
            return self.predict_singly(signals)
        if len(signals) < MIN_EPOCHS:
            notes.append(too_few_to_adapt(name))
            return self.predict_singly(signals)
        adapted, check = self._adapted_scores(signals), self.probe.mix_check
        if statistics == "adapted" or check is None:
            return self.probe.outputs(adapted)
        if len(doubts) == len(parts):  # the stored statistics do not fit, so they cannot judge
            notes.append(
                f"{name}: is too unlike the training data for its mix of classes to be checked. "
                "If it holds mostly one class, adapting to it has erased that class."
            )
            return self.probe.outputs(adapted)
        z = self.bundle.embed(signals)
        n_recordings = None if recordings is None else len(parts)
        mixed = check.probability_mixed(self.probe.linear(z), n_recordings)
        if mixed < UNUSUAL:
            notes.append(self._unusual_mix_note(name))
        scores = blend(adapted, self._stored_scores(z), mixed, self.probe.is_number)
        return self.probe.outputs(scores)

    def has_unusual_mix(self, signals: np.ndarray, n_recordings: int | None = None) -> bool:
        """Return whether a group seems to hold mostly one class, unlike the training groups."""
        check = self.probe.mix_check
        if check is None or self.distance_note(signals, ""):
            return False
        z = self.bundle.embed(signals, evenly_spaced(np.arange(len(signals)), MAX_CHECKED_EPOCHS))
        return check.probability_mixed(self.probe.linear(z), n_recordings) < UNUSUAL

    def distance_note(self, signals: np.ndarray, name: str) -> str | None:
        """Return a warning if these epochs lie far from the training data."""
        usual = self.record.training_range
        distance = usual.excess(signals, self.bundle.shape.sfreq)
        if distance is None:
            return None
        return (
            f"{name}: lies far from the training data (its band powers differ by {distance:.0f} "
            f"dB, where up to {usual.limit_db:.0f} is usual), so the expected score may not hold. "
            "Check its unit, reference and electrodes."
        )

    def for_person(self, signals: np.ndarray, person: Person | None, adapt: bool) -> Self:
        """Return a copy with a person's labelled epochs, and if `adapt` their statistics too."""
        if not adapt:
            return dataclasses.replace(self, person=person)
        bundle = calibrated(self.bundle, signals)
        return dataclasses.replace(self, bundle=bundle, has_personal_statistics=True, person=person)

    def describe(self) -> list[str]:
        """Word the label's verdict and the scores to expect, a line each."""
        verdict, expected = self.record.verdict(self.label), self.expected
        lines = ["The study's data is simulated."] if self.record.is_simulated else []
        if verdict:
            lines.append(f"{verdict_line(verdict)}.")
        measure = "R²" if self.probe.is_number else "balanced accuracy"
        if expected.adapted is not None and expected.low is not None and expected.high is not None:
            score = with_interval(expected.adapted, expected.low, expected.high)
            whom = "for a new person"
            if not expected.is_of_new_subjects:
                whom = "for the study's own people; a new person may score lower"
            lines.append(f"Expected {measure}: {score} {whom}.")
        uses = {
            "after the check of each mix of classes": expected.checked,
            "for a file of one class": expected.one_class,
            "for a lone epoch": expected.lone_epoch,
        }
        if others := [f"{score:z.2f} {use}" for use, score in uses.items() if score is not None]:
            lines.append(f"The encoder adapts to what it is given. Expect {', '.join(others)}.")
        return lines

    def verdict_notes(self) -> list[str]:
        """Return the warnings that the study's verdict on this label calls for."""
        if (verdict := self.record.verdict(self.label)) is None:
            return []
        assumed = [
            f"The study's verdict on '{self.label}' {describe(caution)}. {remedy(caution)}"
            for caution in verdict.cautions
            if caution.code == Code.ASSUMED_FACTS
        ]
        return self._decoding_notes(verdict) + assumed

    def _decoding_notes(self, verdict: Verdict) -> list[str]:
        """Return a warning if the study did not show that this probe can decode a new person."""
        expected = self.expected
        if verdict.status not in {Status.DECODABLE, Status.WITHIN_SUBJECTS}:
            return [
                f"The study's verdict on '{self.label}' is '{verdict.status}', so "
                "these predictions may mean nothing. Read its report before you use them."
            ]
        is_personal = verdict.status == Status.WITHIN_SUBJECTS
        if verdict.held_out and verdict.held_out.within_subjects and expected.protocol is None:
            is_personal = True
        if expected.protocol == ACROSS_SUBJECTS and expected.low is not None:
            is_personal |= expected.low <= (expected.chance or 0)
        if is_personal and self.person is None:
            return [
                f"The study decoded '{self.label}' in people whose labels it had, and did not show "
                "that one probe suits a new person. Give theirs to `load_decoder(...).calibrate`."
            ]
        return []

    def _unusual_mix_note(self, name: str) -> str:
        """Word the warning for a file that seems to lack the training mix of classes."""
        held = "a narrow range of values" if self.probe.is_number else "mostly one class"
        score = self.expected.one_class
        expectation = "" if score is None else f" (expect {score:z.2f})"
        return (
            f"{name}: seems to hold {held}, which adapting would erase, so the stored statistics "
            f"weigh most{expectation}. A person unlike those of the study can look so too. If it "
            "is mixed as the training data was, choose the statistics 'adapted'."
        )

    @property
    def _stored_gain(self) -> float:
        return self.probe.adapted_gain if self.has_personal_statistics else self.probe.stored_gain

    def _stored_scores(self, z: np.ndarray) -> np.ndarray:
        """Return the calibrated scores of embeddings that were made with the stored statistics."""
        scores = self._stored_gain * self.probe.linear(z)
        return scores + self._stored_correction(z) if self._stored_correction else scores

    @functools.cached_property
    def _stored_correction(self) -> Correction | None:
        if self.person is None:
            return None
        return self._correction(self.bundle.embed(self.person.signals), self._stored_gain)

    def _adapted_scores(self, signals: np.ndarray) -> np.ndarray:
        """Return a group's calibrated scores with its own statistics.

        A person's labelled epochs are embedded with the same statistics, so that they compare.
        """
        n_epochs, gain = len(signals), self.probe.adapted_gain
        if self.person:
            signals = _joined(signals, self.person.signals)
        one_group = np.zeros(len(signals), dtype=int)
        z = embed_groups(self.bundle, signals, one_group, preferred=np.arange(n_epochs))
        scores = gain * self.probe.linear(z[:n_epochs])
        if self.person:
            scores += self._correction(z[n_epochs:], gain)(z[:n_epochs])
        return scores

    def _correction(self, z: np.ndarray, gain: float) -> Correction:
        assert self.person is not None
        return Correction.fit(z, gain * self.probe.linear(z), self.person.y, self.probe.is_number)


def _joined(signals: np.ndarray, labelled: np.ndarray) -> np.ndarray:
    if signals.shape[2] != labelled.shape[2]:
        raise InputError(
            f"The decoder was calibrated on epochs of {labelled.shape[2]} samples, and these have "
            f"{signals.shape[2]}. Cut both to one length."
        )
    return np.concatenate([signals, labelled])
