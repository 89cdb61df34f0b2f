"""Scores and figures of one model, from its embeddings, in the Bath design."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import alone
from eeglatent.config.data import Split
from eeglatent.config.learning import Evaluation, Report
from eeglatent.config.preparation import Preparation
from eeglatent.encoder.tables import embedding_table
from eeglatent.epochs.scaling import Scaler
from eeglatent.epochs.splitting import assign_sets
from eeglatent.epochs.store import EpochStore
from eeglatent.evaluation.diagnostics.clustering import clustering_table
from eeglatent.evaluation.scores import score_features
from eeglatent.evaluation.tasks import plan_evaluation
from eeglatent.report.figures.embedding_maps import draw_layouts, lay_out
from eeglatent.verdicts.results import Results

LABELS = ["concept", "state", "modality"]


def design(count: int) -> EpochStore:
    rng, trial = np.random.default_rng(0), np.arange(count) // 2
    recording, state = trial % 15, np.resize(["perception", "imagination"], count)
    table = pd.DataFrame(
        {
            "recording": recording,
            "subject": (recording % 12).astype(str),
            "session": (recording // 12).astype(str),
            "trial": trial // 15,
            "window": 0,
            "onset_s": np.arange(count),
            "event": state,
            "state": state,
            "concept": rng.choice(list("abc"), count)[trial],
            "modality": rng.choice(list("xyz"), count)[trial],
            "n_samples": np.where(state == "perception", 384, 512),
        }
    )
    table["part"] = assign_sets(table, Split())
    preparation = Preparation(length_s=4)
    return EpochStore(
        np.zeros(0), table, Scaler.identity(1), 128, [], LABELS, "concept", "", preparation, {}
    )


def score(count: int, permutations: int, kinds: tuple[str, ...], draw: bool) -> None:
    store, rng = design(count), np.random.default_rng(0)
    z = (rng.normal(size=(count, 128)) + rng.normal(size=(15, 128))[store.table.recording]).astype(
        "f4"
    )
    transfer = {"modality": [], "state": ["perception"]}
    plan = plan_evaluation(store, Evaluation(permutations=permutations, transfer=transfer))
    for kind in kinds:
        score_features(z, "model", kind, plan)
        clustering_table(z, store.table, LABELS, seed=0)
    if draw:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            results = Results(Path(folder), {"data": [{"labels": LABELS}], "leaderboard": []}, {})
            results.write({"model": embedding_table(store.table, z)})
            tsne, umap = (lay_out("model", each, results, Report()) for each in ("tsne", "umap"))
            draw_layouts(Path(folder), "model", tsne | umap, results, Report())


def run() -> None:
    whole = alone(score, 12_454, Evaluation().permutations, ("encoder", "untrained", "cut"), True)
    print(
        f"  12,454 embeddings, trained, untrained and cut, with maps: {whole.seconds:.0f} s",
        flush=True,
    )
    small, large = (alone(score, count, 99, ("encoder",), False) for count in (12_454, 124_540))
    print(
        f"  ten times as many (99 permutations): {large.seconds / small.seconds:.1f}x the time "
        f"({large.seconds:.0f} s), {large.peak_gb / small.peak_gb:.1f}x the memory "
        f"({large.peak_gb:.1f} GB)"
    )
