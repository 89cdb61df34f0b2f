"""The scores that rank trials and models. Higher is better, and none sees the test part."""

import numpy as np

from eeglatent.config.learning import Evaluation, Objective
from eeglatent.encoder.bundle import Bundle
from eeglatent.epochs.rows import evenly, group_codes
from eeglatent.epochs.splitting import TRAIN, VALIDATION
from eeglatent.epochs.store import EpochStore
from eeglatent.errors import InputError
from eeglatent.evaluation import probe, protocols
from eeglatent.evaluation.clustering import within_subjects
from eeglatent.evaluation.embedding import embed_store
from eeglatent.evaluation.questions import scored_classes
from eeglatent.evaluation.reconstruction import errors

CONSISTENCY_ROWS = 2000


def target_classes(store: EpochStore) -> np.ndarray | None:
    """None if the study has no target with two classes that can be scored."""
    if store.target is None:
        return None
    y, names = scored_classes(store.table, store.table[store.target])
    return y if len(names) >= 2 else None


def usable_objective(wanted: Objective, store: EpochStore) -> Objective:
    needs_labels = wanted in {"probe", "ari", "nmi"}
    return "consistency" if needs_labels and target_classes(store) is None else wanted


def objective_value(
    objective: Objective, bundle: Bundle, store: EpochStore, settings: Evaluation, held_out: bool
) -> float:
    """`held_out` scores the validation part alone, as a model that trained on labels needs."""
    if objective == "consistency":
        return consistency(bundle, store)
    if objective == "reconstruction":
        if not bundle.network.reconstructs:
            raise InputError(
                f"'{bundle.model}' reconstructs nothing. Choose another sweep.objective."
            )
        whole = errors(bundle, store, store.rows(VALIDATION), bands={})[0]
        return float(1 - whole["mse"] / whole["mean_mse"])
    rows = protocols.development_rows(store.table)
    z = embed_store(bundle, store, rows)
    if objective == "probe":
        return probe_target(z, rows, store, settings, held_out)
    assert store.target is not None
    scored = np.isin(rows, store.rows(VALIDATION)) | (not held_out)
    found = within_subjects(z[scored], store.table.iloc[rows[scored]], store.target, settings.seed)
    return float(np.mean([scores[objective] for scores in found] or [np.nan]))


def probe_target(
    z: np.ndarray, rows: np.ndarray, store: EpochStore, settings: Evaluation, held_out: bool
) -> float:
    """The probe's balanced accuracy on the target, from the embeddings of some rows."""
    table, y = store.table.iloc[rows], target_classes(store)
    assert y is not None
    if held_out:
        folds = protocols.held_out(table)[VALIDATION]
    else:
        folds = protocols.pooled(table, store.origin["split"]["by"], settings)
    z = probe.standardise(z, np.flatnonzero(table.part == TRAIN))
    (predicted,) = probe.predict(z, folds, [y[None, rows]])
    return float(probe.balanced_accuracy(y[None, rows], predicted)[0])


def consistency(bundle: Bundle, store: EpochStore) -> float:
    """How often an epoch's first half lies nearer to its own second half than to another's.

    The other is from the same recording, so knowing who wore the cap does not help. Chance is 0.5.
    """
    rows = evenly(protocols.development_rows(store.table), CONSISTENCY_ROWS)
    times = np.arange(store.signals.shape[2])
    length = int(store.table.n_samples.iloc[rows].quantile(0.25))
    halves = [
        embed_store(bundle, store, rows, lambda x, keep=keep: x * keep)  # type: ignore[misc]
        for keep in (times < length // 2, (times >= length // 2) & (times < length))
    ]
    recordings = group_codes(store.table.iloc[rows], ["recording"])
    wins = []
    for own in (np.flatnonzero(recordings == number) for number in np.unique(recordings)):
        first, second = (probe.standardise(z[own], np.arange(len(own))) for z in halves)
        similarity = first @ (second / (np.linalg.norm(second, axis=1, keepdims=True) + 1e-12)).T
        margins = (np.diag(similarity)[:, None] - similarity)[~np.eye(len(own), dtype=bool)]
        wins.append((np.sign(margins) + 1) / 2)
    outcomes = np.concatenate(wins)
    return float(outcomes.mean()) if len(outcomes) else 0.5
