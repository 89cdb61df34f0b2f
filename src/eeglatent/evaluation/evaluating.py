"""Every model of a study beside its controls."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np
import pandas as pd

from eeglatent.config.learning import Evaluation
from eeglatent.encoder.bundle import Bundle
from eeglatent.epochs.splitting import TEST, TRAIN, VALIDATION
from eeglatent.epochs.store import EpochStore
from eeglatent.evaluation import consistency, controls
from eeglatent.evaluation.analyses.by_subject import confusion_rows
from eeglatent.evaluation.analyses.running import model_analyses, study_analyses
from eeglatent.evaluation.clustering import clustering_table
from eeglatent.evaluation.confounds import confound_scores
from eeglatent.evaluation.embedding import embed_cut, embed_store, untrained
from eeglatent.evaluation.few_labels import few_label_scores
from eeglatent.evaluation.intervals import Estimate
from eeglatent.evaluation.masking import masking_table
from eeglatent.evaluation.probe import standardise
from eeglatent.evaluation.protocols import POOLED, development_rows
from eeglatent.evaluation.questions import BY_TRIAL, Exam, set_exam
from eeglatent.evaluation.reconstruction import reconstruction_table, traces
from eeglatent.evaluation.scoring import Score, score_features
from eeglatent.evaluation.selection import probe_target
from eeglatent.evaluation.verdicts import main_protocol
from eeglatent.terminal import track


@dataclass
class Findings:
    exam: Exam
    scores: list[Score] = field(default_factory=list)
    embeddings: dict[str, np.ndarray] = field(default_factory=dict)
    selection: dict[str, float] = field(default_factory=dict)
    #: Without a target: by encoder, untrained, test or classical, and then by name.
    consistency: dict[str, dict[str, Estimate]] = field(default_factory=lambda: defaultdict(dict))
    pieces: dict[str, list[pd.DataFrame]] = field(default_factory=lambda: defaultdict(list))

    def add(self, name: str, table: pd.DataFrame, **columns: str) -> None:
        if not table.empty:
            self.pieces[name].append(table.assign(**columns)[[*columns, *table.columns]])

    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {name: pd.concat(parts, ignore_index=True) for name, parts in self.pieces.items()}
        if self.scores:
            tables["probes"] = pd.DataFrame([score.row() for score in self.scores])
        return tables


def ranked(bundles: dict[str, Bundle], selection: dict[str, float]) -> list[str]:
    """Best first. Models that used labels come after all that did not."""
    return sorted(bundles, key=lambda name: (bundles[name].settings.uses_labels, -selection[name]))


def evaluate(
    bundles: dict[str, Bundle],
    store: EpochStore,
    settings: Evaluation,
    trials: Mapping[str, int] | None = None,
) -> Findings:
    """`trials` says, for a model that a sweep chose, of how many trials it was the best."""
    findings = Findings(set_exam(store, settings))
    exam = findings.exam
    has_target = store.target in exam.labels
    if exam.labels.keys() & set(store.labels):
        _evaluate_controls(bundles, store, findings)
    if not has_target:
        findings.consistency["classical"] = dict(consistency.of_classical(store))
    rivals = sum(not bundle.settings.uses_labels for bundle in bundles.values())
    for name, bundle in track(bundles.items(), "Models"):
        count = (trials or {}).get(name, 1)
        tries = count + rivals - 1 if count > 1 and not bundle.settings.uses_labels else 1
        _evaluate_model(name, bundle, store, settings, findings, tries)
        if has_target:
            rows, z = development_rows(store.table), findings.embeddings[name]
            held_out = bundle.settings.uses_labels
            findings.selection[name] = probe_target(z[rows], rows, store, settings, held_out)
        else:
            own = consistency.of_encoder(bundle, store, tries=max(tries, rivals))
            findings.selection[name], findings.consistency["encoder"][name] = own.accuracy, own
            findings.consistency[TEST][name] = consistency.of_encoder(bundle, store, TEST)
            if bundle.settings.is_classical:
                findings.consistency["classical"][controls.ALIGNED[bundle.model]] = own
            else:
                blank = untrained(bundle, store)
                findings.consistency["untrained"][name] = consistency.of_encoder(blank, store)
    order = ranked(bundles, findings.selection)
    if has_target and settings.masking != "none":
        for name in track(order[:1] if settings.masking == "best" else order, "Masking"):
            findings.add("masking", masking_table(bundles[name], store, settings), model=name)
    target = exam.labels.get(store.target or "")
    for name, bundle in bundles.items():
        z = findings.embeddings[name]
        for title, table in model_analyses(bundle, z, store, target, settings):
            findings.add(title, table, model=name)
    for title, table in study_analyses(list(bundles.values()), store, target, settings):
        findings.add(title, table)
    return findings


def _evaluate_controls(bundles: dict[str, Bundle], store: EpochStore, findings: Findings) -> None:
    """All but those that are models of the study, whose scores count twice."""
    listed = {
        name for name, own in bundles.items() if controls.is_aligned_control(name, own, store)
    }
    aligned = (
        (name, "classical", embed_store(controls.aligned_bundle(model, store), store))
        for model, name in controls.ALIGNED.items()
        if model not in listed
    )
    for name, kind, z in track(chain(controls.classical_features(store), aligned), "Controls"):
        adapted = name in controls.ALIGNED.values()
        standard = standardise(z, store.rows(TRAIN)) if adapted else z
        findings.scores += score_features(standard, name, kind, findings.exam, None, adapted)
        if kind == "classical":
            findings.add("few_labels", _few_labels(z, findings.exam), features=name, kind=kind)
    findings.scores += confound_scores(findings.exam)


def _few_labels(z: np.ndarray, exam: Exam) -> pd.DataFrame:
    if (target := exam.labels.get(exam.store.target or "")) is None:
        return pd.DataFrame()
    return few_label_scores(z, target.y, target.folds[POOLED], exam.settings.seed)


def _evaluate_model(
    name: str,
    bundle: Bundle,
    store: EpochStore,
    settings: Evaluation,
    findings: Findings,
    tries: int,
) -> None:
    exam, uses_labels = findings.exam, bundle.settings.uses_labels
    # What a supervised model made of its own training epochs is no evidence.
    only = {VALIDATION, TEST, BY_TRIAL} if uses_labels else None
    clustered = np.arange(len(store.table))
    if settings.cluster_on == "test" or uses_labels:
        clustered = store.rows(TEST)
    for kind, z in _variants(bundle, store):
        adapted = bundle.settings.adapts_by is not None
        standard, swept = standardise(z, store.rows(TRAIN)), tries if kind == "encoder" else 1
        scores = score_features(standard, name, kind, exam, only, adapted, swept)
        findings.scores += scores
        few = pd.DataFrame() if uses_labels or kind == "cut" else _few_labels(z, exam)
        findings.add("few_labels", few, features=name, kind=kind)
        if kind == "encoder" and controls.is_aligned_control(name, bundle, store):
            control = controls.ALIGNED[name]
            findings.scores += [replace(s, features=control, kind="classical") for s in scores]
            findings.add("few_labels", few, features=control, kind="classical")
        table = clustering_table(
            z[clustered], store.table.iloc[clustered], store.labels, settings.seed
        )
        findings.add("clustering", table, model=name, kind=kind)
        if kind == "encoder":
            findings.embeddings[name] = z
            for score in scores:
                if score.label in store.labels and score.protocol == main_protocol(uses_labels):
                    table = confusion_rows(score.confusion, exam.labels[score.label].names)
                    findings.add("confusion", table, model=name, label=score.label)
    findings.add("curves", pd.DataFrame(bundle.history), model=name)
    if bundle.network.reconstructs:
        findings.add("reconstruction", reconstruction_table(bundle, store), model=name)
        findings.add("traces", traces(bundle, store), model=name)


def _variants(bundle: Bundle, store: EpochStore) -> Iterator[tuple[str, np.ndarray]]:
    yield "encoder", embed_store(bundle, store)
    if not bundle.settings.is_classical:  # which learns nothing
        yield "untrained", embed_store(untrained(bundle, store), store)
    if store.is_padded:
        yield "cut", embed_cut(bundle, store)
