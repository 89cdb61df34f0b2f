"""The content of reports/metrics.json.

`dvc metrics show` lists values under keys and passes over lists, so headline figures are keys
and everything else is in lists.
"""

from typing import Any

import pandas as pd

from eeglatent.config.learning import Evaluation
from eeglatent.encoder.adaptation import adaptation_groups, is_erased
from eeglatent.encoder.bundle import Bundle
from eeglatent.epochs.splitting import TEST
from eeglatent.epochs.store import EpochStore
from eeglatent.evaluation import verdicts
from eeglatent.evaluation.clustering import ALL_SUBJECTS
from eeglatent.evaluation.evaluating import Findings, ranked
from eeglatent.evaluation.reconstruction import ALL_BANDS
from eeglatent.evaluation.selection import target_classes
from eeglatent.records import digest


def summarise(
    findings: Findings, bundles: dict[str, Bundle], store: EpochStore, settings: Evaluation
) -> dict[str, Any]:
    evidence = verdicts.Evidence(findings.scores, settings.alpha)
    tables = findings.tables()
    target = store.target if target_classes(store) is not None else None
    board = []
    for name in ranked(bundles, findings.selection):
        bundle = bundles[name]
        protocol = verdicts.main_protocol(bundle.settings.uses_labels)
        score_name = f"{protocol} probe on {target}" if target else "consistency"
        board.append(
            {
                "name": name,
                "model": bundle.model,
                "bundle_id": bundle.id,
                "uses_labels": bundle.settings.uses_labels,
                "adapts_by": bundle.settings.adapts_by,
                "score": findings.selection[name],
                "score_name": score_name,
                # Scores compete only if this is the same.
                "contest": digest(store.data_hash, score_name, settings.folds, settings.seed),
                **_beside_controls(evidence, name, target or "", protocol),
                **_other_figures(tables, name, target),
                **_verdicts(evidence, name, store, bundle, tables, settings),
            }
        )
    headline = ("score", "untrained", "classical", "chance", "test", "validation_mse", "test_mse")
    dataset, table = store.origin["dataset"], store.table
    return {
        "best": board[0]["name"],
        "models": {e["name"]: {k: e[k] for k in headline if e.get(k) is not None} for e in board},
        "leaderboard": board,
        "data": [
            {
                "dataset": dataset["name"],
                "credit": dataset["credit"],
                "simulated": dataset["reader"] == "simulated",
                "data_hash": store.data_hash,
                "split": store.origin["split"],
                "target": target,
                "labels": store.labels,
                "epochs": table.part.value_counts().to_dict(),
                "subjects": table.subject.nunique(),
                "recordings": table.recording.nunique(),
                "alpha": settings.alpha,
                "clustered": settings.cluster_on,
            }
        ],
        "warnings": verdicts.design_warnings(evidence, findings.exam) + _pair_notes(bundles, store),
        **{
            name: tables[name].to_dict("records")
            for name in ("probes", "reconstruction")
            if name in tables
        },
    }


def _beside_controls(
    evidence: verdicts.Evidence, name: str, target: str, protocol: str
) -> dict[str, Any]:
    own = evidence.best("encoder", target, protocol, name)
    rivals = {
        "untrained": evidence.best("untrained", target, protocol, name),
        "classical": evidence.best("classical", target, protocol),
        "test": evidence.best("encoder", target, TEST, name),
    }
    row = own.row() if own else {}
    return {
        **{key: row.get(key) for key in ("chance", "p", "low", "high")},
        **{key: score and score.accuracy for key, score in rivals.items()},
        "classical_name": rivals["classical"] and rivals["classical"].features,
    }


def _other_figures(
    tables: dict[str, pd.DataFrame], name: str, target: str | None
) -> dict[str, Any]:
    figures: dict[str, Any] = dict.fromkeys(
        ["subject_ari", "target_ari", "validation_mse", "test_mse"]
    )
    if "clustering" in tables:
        own = tables["clustering"].query("model == @name and kind == 'encoder'")
        figures["subject_ari"] = own.ari[own.label == "subject"].mean()
        within = own[own.subject != ALL_SUBJECTS]
        figures["target_ari"] = within.ari[within.label == target].mean()
    for row in _whole_band(tables, name).itertuples():
        figures[f"{row.part}_mse"] = row.mse
    return figures


def _whole_band(tables: dict[str, pd.DataFrame], name: str) -> pd.DataFrame:
    table = tables.get("reconstruction", pd.DataFrame(columns=["model", "band"]))
    return table[(table.model == name) & (table.band == ALL_BANDS)]


def _verdicts(
    evidence: verdicts.Evidence,
    name: str,
    store: EpochStore,
    bundle: Bundle,
    tables: dict[str, pd.DataFrame],
    settings: Evaluation,
) -> dict[str, Any]:
    protocol = verdicts.main_protocol(bundle.settings.uses_labels)
    labels = sorted(store.labels, key=lambda label: label != store.target)
    judged = {label: verdicts.judge(evidence, name, label, protocol) for label in labels}
    lines = [verdict[0] for verdict in judged.values() if verdict]
    lines = lines or ["no label could be scored, so what the embedding holds is unknown"]
    lines += verdicts.reveals(evidence, name)
    for row in _whole_band(tables, name).head(1).itertuples():
        if row.mse > 0.95 * row.mean_mse:
            lines.append("reconstruction: no better than predicting the mean")
        if limit := settings.reconstruction_limit:
            side = "within" if (share := row.mse / row.mean_mse) <= limit else "over"
            lines.append(
                f"reconstruction: the error is {share:.1%}, {side} the limit of {limit:.1%}"
            )
    if unit := bundle.settings.adapts_by:
        lines.append(f"adapts: all its scores rest on unlabelled signal of each tested {unit}")
        groups = adaptation_groups(store.table, unit)
        lines += [
            f"{label}: constant within each {unit}, so centring erases it; widen adapt_by"
            for label in labels
            if is_erased(store.classes(label)[0], groups)
        ]
    on_target = judged.get(store.target or "")
    return {"verdicts": lines, "beats_controls": bool(on_target and on_target[1])}


def _pair_notes(bundles: dict[str, Bundle], store: EpochStore) -> list[str]:
    matched = {
        label
        for bundle in bundles.values()
        for label in bundle.training["pair_within"]
        if bundle.training["pairs"]
        and not bundle.network.closed_form
        and label in store.labels
        and label != store.target
    }
    return [
        f"{label}: training averaged pairs of the same {label}, so its scores are not label-free"
        for label in sorted(matched)
    ]
