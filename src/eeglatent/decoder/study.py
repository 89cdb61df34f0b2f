"""Fitting the decoder of each model of a study, and scoring it as it will be used."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eeglatent.decoder.class_mix import MixCheck, blend
from eeglatent.decoder.novelty import TrainingRange
from eeglatent.decoder.probes import Labels, OutOfFold, Probe, fit_probe, held_out_score, summarise
from eeglatent.decoder.record import STUDY_FOLDER, DecoderRecord, ExpectedScores
from eeglatent.encoder.adaptation import (
    MIN_EPOCHS,
    adaptation_groups,
    adapts_to_groups,
    embed_groups,
    is_erased,
)
from eeglatent.encoder.bundle import Bundle
from eeglatent.epochs.splitting import TEST, TRAIN, VALIDATION
from eeglatent.epochs.store import EpochStore
from eeglatent.evaluation import protocols
from eeglatent.evaluation.run import EvaluationResults
from eeglatent.evaluation.scores import Kind, Score
from eeglatent.evaluation.statistics import MIN_SUBJECTS
from eeglatent.evaluation.tasks import Task
from eeglatent.runtime.pool import parallel_map
from eeglatent.terminal import track
from eeglatent.verdicts.results import Results

#: The table of reports/scores that holds the expected scores.
EXPECTED_TABLE = "expected"


def add_decoders(
    results: Results, bundles: Mapping[str, Bundle], scored: EvaluationResults
) -> tuple[Results, dict[str, str]]:
    """Fit a decoder for each model, on the training and validation sets only.

    Returns
    -------
    results
        With each decoder's id in the leaderboard, and a table of the scores to expect.
    files
        The text of each decoder's record, by its path under reports/scores.
    """
    plan, store = scored.plan, scored.plan.store
    labels = sorted(set(store.labels) & set(plan.tasks), key=lambda n: (n != store.target, n))
    if not labels:
        return results, {}
    development = protocols.development_rows(store.table)
    recordings = store.design.groups("recording")
    training_range = TrainingRange.fit(store.signals, store.sfreq, recordings, development)
    reported = {
        (s.features, s.label, s.protocol): s for s in scored.scores if s.kind == Kind.ENCODER
    }

    def fit(entry: dict) -> DecoderRecord:
        bundle = bundles[entry["name"]]
        model = _EmbeddedStudy.embed(bundle, store, scored.embeddings[entry["name"]])
        probes, expected = {}, {}
        for label in labels:
            probes[label], scores = model.fit_label(label, plan.tasks[label])
            score = reported.get((entry["name"], label, scores.protocol or ""))
            expected[label] = _with_interval(scores, score) if score else scores
        return DecoderRecord(
            bundle.id,
            probes,
            training_range,
            adapts_to_groups(bundle),
            expected,
            entry.get("assessment"),
            bool(results.data["simulated"]),
        )

    leaderboard, files, rows = [], {}, []
    records = track(parallel_map(fit, results.leaderboard), "Decoders", len(results.leaderboard))
    for entry, record in zip(results.leaderboard, records, strict=True):
        leaderboard.append(entry | {"decoder_id": record.id})
        files[f"{STUDY_FOLDER}/{entry['name']}.json"] = record.to_json()
        for label, scores in record.expected.items():
            rows.append({"model": entry["name"], "label": label, **dataclasses.asdict(scores)})
    figures = ["adapted", "low", "high", "chance", "checked", "lone_epoch", "one_class"]
    table = pd.DataFrame(rows).astype(dict.fromkeys(figures, float))
    metrics = results.metrics | {"leaderboard": leaderboard}
    return Results(results.folder, metrics, results.tables | {EXPECTED_TABLE: table}), files


@dataclass(frozen=True)
class _EmbeddedStudy:
    """A study's epochs as one encoder sees them."""

    bundle: Bundle
    store: EpochStore
    adapted: np.ndarray  # as the report scores them
    #: With the stored statistics, for the rows that are tested. None if the encoder does not adapt.
    stored: np.ndarray | None
    groups: np.ndarray

    @classmethod
    def embed(cls, bundle: Bundle, store: EpochStore, adapted: np.ndarray) -> "_EmbeddedStudy":
        stored = None
        if adapts_to_groups(bundle):
            # The test set scores only a model that used labels.
            tested = (VALIDATION, TEST) if bundle.settings.uses_labels else (TRAIN, VALIDATION)
            stored, rows = np.full_like(adapted, np.nan), store.rows(*tested)
            stored[rows] = bundle.embed(store.signals, rows)
        groups = adaptation_groups(store.table, bundle.settings.adapts_by)
        return cls(bundle, store, adapted, stored, groups)

    def fit_label(self, name: str, task: Task) -> tuple[Probe, ExpectedScores]:
        """Fit one label's probe, and score it on held-out epochs under each way of use."""
        calibrated_on, scored_on = self._protocols(name, task)
        labels, train = self._labels(task, calibrated_on), self.store.rows(TRAIN)
        probe, out_of_fold = fit_probe(self.adapted, self.stored, labels, self.groups, train)
        if scored_on is None or scored_on not in task.folds:
            return probe, ExpectedScores()
        tested = out_of_fold
        if scored_on != calibrated_on:
            tested = OutOfFold(self.adapted, labels, task.folds[scored_on], train)
        adapted = tested.scores(self.adapted)
        subjects = self.store.design.groups("subject")
        are_seen = (np.isin(subjects[f.test], subjects[f.train]).any() for f in tested.folds)
        expected = ExpectedScores(scored_on, not any(are_seen), held_out_score(adapted, labels))
        if self.stored is None:
            return probe, expected

        stored = tested.scores(self.stored)
        checks = self._checks(out_of_fold.scores(self.stored), labels)
        checked = self._as_predicted(probe, adapted, stored, self.groups, checks)
        lone = probe.stored_gain * stored
        expected = dataclasses.replace(
            expected,
            checked=held_out_score(checked, labels),
            lone_epoch=held_out_score(lone, labels),
        )
        if name != self.store.target:  # it would take a pass of the encoder for every label
            return probe, expected
        by_class = np.unique(np.c_[self.groups, labels.kinds], axis=0, return_inverse=True)[1]
        rows = np.flatnonzero(~np.isnan(stored[:, 0]) & labels.is_known)
        z = self.stored.copy()
        z[rows] = embed_groups(self.bundle, self.store.signals, by_class, rows)
        one_class = self._as_predicted(probe, tested.scores(z), stored, by_class, checks)
        return probe, dataclasses.replace(expected, one_class=held_out_score(one_class, labels))

    def _protocols(self, name: str, task: Task) -> tuple[str, str | None]:
        """Return the protocol that calibrates the probe, and the one that scores it, if any does.

        The stored probe is one for all subjects, so folds with a probe in each cannot score it.
        """
        table = self.store.table
        n_subjects = table.subject.iloc[protocols.development_rows(table)].nunique()
        is_in_each = task.is_within_subjects and n_subjects > 1
        if self.bundle.settings.uses_labels:
            return VALIDATION, None if is_in_each else TEST
        holds_out_more = task.pooled_by == "subject" or name in self.store.design.held_out_labels
        is_wanted = is_in_each or (n_subjects >= MIN_SUBJECTS and not holds_out_more)
        if is_wanted and protocols.ACROSS_SUBJECTS in task.folds:
            return protocols.ACROSS_SUBJECTS, protocols.ACROSS_SUBJECTS
        return protocols.POOLED, None if is_in_each else protocols.POOLED

    def _labels(self, task: Task, protocol: str) -> Labels:
        """Return a task's labels, with the folds of one protocol and the development rows."""
        labels = Labels(
            task.values if task.is_numeric else task.y.astype(int),
            None if task.is_numeric else task.names,
            protocols.development_rows(self.store.table),
            task.folds.get(protocol, []),
            task.level.exchangeable,
            task.level.epochs_per_unit,
        )
        is_by_recording = is_erased(labels.kinds, self.store.design.groups("recording"))
        return dataclasses.replace(labels, is_by_recording=is_by_recording)

    def _checks(self, stored_scores: np.ndarray, labels: Labels) -> dict[int, MixCheck | None]:
        """Return for each group a check of the mix of classes that was fitted without it."""
        summaries = summarise(stored_scores, labels, self.groups)
        return {
            group: MixCheck.fit(summaries.without(group), labels.is_by_recording)
            for group in np.unique(self.groups)
        }

    def _as_predicted(
        self,
        probe: Probe,
        adapted: np.ndarray,
        stored: np.ndarray,
        given_as: np.ndarray,
        checks: Mapping[int, MixCheck | None],
    ) -> np.ndarray:
        """Return the scores that `predict` gives when the epochs come in the groups `given_as`."""
        scores, recordings = probe.adapted_gain * adapted, self.store.design.groups("recording")
        tested = np.flatnonzero(np.isfinite(stored).all(axis=1))
        for members in pd.Series(tested).groupby(given_as[tested]).indices.values():
            rows = tested[members]
            check, lone = checks[self.groups[rows[0]]], probe.stored_gain * stored[rows]
            if len(rows) < MIN_EPOCHS:
                scores[rows] = lone
            elif check:
                mixed = check.probability_mixed(stored[rows], len(np.unique(recordings[rows])))
                scores[rows] = blend(scores[rows], lone, mixed, probe.is_number)
        return scores


def _with_interval(scores: ExpectedScores, reported: Score) -> ExpectedScores:
    """Add the interval and the chance that the report gives for the adapted score."""
    low, high, chance = map(float, (reported.low, reported.high, reported.chance))
    return dataclasses.replace(scores, low=low, high=high, chance=chance)
