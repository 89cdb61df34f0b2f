"""The content of reports/metrics.json: each model's figures and verdicts, best first.

`dvc metrics show` lists values under keys and passes over lists, so headline figures are keys
and everything else is in lists. An entry's `assessment` is the record that `results` reads back;
its `findings`, `verdicts`, `warnings` and `remarks` say the same in words, for people and scripts.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import pandas as pd

from eeglatent.config.learning import Evaluation
from eeglatent.encoder.bundle import Bundle
from eeglatent.epochs.splitting import TEST
from eeglatent.epochs.store import EpochStore
from eeglatent.evaluation import consistency
from eeglatent.evaluation.diagnostics.clustering import ALL_SUBJECTS
from eeglatent.evaluation.diagnostics.reconstruction import ALL_BANDS
from eeglatent.evaluation.protocols import POOLED, judged_protocol, main_protocol
from eeglatent.evaluation.run import EvaluationResults
from eeglatent.evaluation.selection import scoring_key
from eeglatent.models import package_of
from eeglatent.records import digest
from eeglatent.verdicts import confounds, remarks, rules, text
from eeglatent.verdicts.evidence import Evidence
from eeglatent.verdicts.verdict import Assessment, Code, Status, Verdict

HEADLINE = ("score", "untrained", "classical", "chance", "test", "validation_mse", "test_mse")

Record = dict[str, Any]
Tables = Mapping[str, pd.DataFrame]


def summarise(
    results: EvaluationResults, bundles: dict[str, Bundle], store: EpochStore, settings: Evaluation
) -> Record:
    """Judge every model, and return the record that is written to metrics.json."""
    evidence, tables = Evidence.from_plan(results.scores, results.plan), results.tables()
    board = [_entry(name, bundles, results, evidence, tables) for name in results.ranking]
    return {
        "best": board[0]["name"],
        "models": {e["name"]: {k: e[k] for k in HEADLINE if e.get(k) is not None} for e in board},
        "leaderboard": board,
        "data": [_data_record(store, settings, results.plan.scored_target)],
        "warnings": _study_warnings(evidence, bundles, store),
        **{
            name: tables[name].to_dict("records")
            for name in ("probes", "reconstruction")
            if name in tables
        },
    }


def _assess(
    name: str,
    bundles: dict[str, Bundle],
    results: EvaluationResults,
    evidence: Evidence,
    tables: Tables,
) -> Assessment:
    """Make one model's verdicts, with the target's first, and the remarks on it."""
    bundle, store, settings = bundles[name], results.plan.store, results.plan.settings
    protocol = judged_protocol(bundle.settings.uses_labels)
    verdicts = [
        rules.judge_label(
            evidence, name, label, protocol, remarks.pairing_cautions(bundle, store, label)
        )
        for label in sorted(store.labels, key=lambda label: label != store.target)
    ]
    if results.plan.scored_target is None:
        verdicts.append(_consistency_verdict(results, name))
    has_won_something = Assessment(verdicts).ranking.status != Status.NOT_DECODABLE
    on_model = [
        *remarks.lead_within_noise(name, bundles, results, evidence),
        *(remarks.classical_winner(name, bundles, results) if has_won_something else ()),
        *remarks.revealed_nuisances(evidence, name),
        *remarks.reconstruction(_total_errors(tables, name), settings.reconstruction_limit),
        *remarks.adaptation(bundle, store),
    ]
    return Assessment(verdicts, on_model, bundle.settings.is_classical)


def _consistency_verdict(results: EvaluationResults, name: str) -> Verdict:
    """Judge a model's consistency beside itself untrained and the best classical feature."""
    score, classical = results.consistency["encoder"][name], results.consistency["classical"]
    best = max(classical, key=lambda features: classical[features].accuracy)
    controls = {}
    if name in results.consistency["untrained"]:
        controls["untrained", name] = results.consistency["untrained"][name]
    controls["classical", best] = classical[best]
    p = consistency.p_value(score)
    return rules.judge_consistency(score, p, consistency.CHANCE, controls, results.plan)


def _entry(
    name: str,
    bundles: dict[str, Bundle],
    results: EvaluationResults,
    evidence: Evidence,
    tables: Tables,
) -> Record:
    """Return one model's entry in the leaderboard."""
    bundle, plan, target = bundles[name], results.plan, results.plan.scored_target
    assessment = _assess(name, bundles, results, evidence, tables)
    ranking, protocol = assessment.ranking, main_protocol(bundle.settings.uses_labels)
    if target:
        is_within = protocol == POOLED and plan.tasks[target].is_within_subjects
        score_name = f"{'within-subject' if is_within else protocol} probe on {target}"
        figures = _target_figures(evidence, name, target, protocol)
    else:
        score_name = "consistency"
        figures = _consistency_figures(ranking, results.consistency[TEST][name].accuracy)
    is_numeric = plan.store.design.is_numeric(target)
    question, few_labels = (
        scoring_key(plan.store, plan.settings),
        _few_labels(tables, name, is_numeric),
    )
    findings = {label: _finding(label, verdict) for label, verdict in assessment.by_label.items()}
    package = package_of(bundle.model, bundle.settings)
    return {
        "name": name,
        "model": bundle.model,
        "package": dataclasses.asdict(package) if package else None,
        "bundle_id": bundle.id,
        "uses_labels": bundle.settings.uses_labels,
        "is_classical": bundle.settings.is_classical,
        "adapts_by": bundle.settings.adapts_by,
        "score": results.selection[name],
        "required_lead": results.required_leads.get(name, 0.0),
        "score_name": score_name,
        "question": question,
        "contest": digest(question, score_name),  # scores compete only if this is the same
        **figures,
        **_diagnostic_figures(tables, name, target),
        "few_labels": few_labels,
        "p": _ranking_p(ranking),
        "beats_controls": ranking.beats_controls,
        "assessment": assessment.to_record(),
        "findings": findings,
        "verdicts": text.assessment_lines(assessment, few_labels),
        "warnings": [line for finding in findings.values() for line in finding["warnings"]],
        "remarks": [text.describe(remark) for remark in assessment.remarks],
        "training": _training_record(bundle, results.embeddings[name].shape[1]),
    }


def _ranking_p(verdict: Verdict) -> float | None:
    """Return the p-value of the probe that ranks, also where one for each subject is judged."""
    for remark in verdict.remarks:
        if remark.code == Code.NOT_ACROSS_SUBJECTS:
            return remark.figures["p"]
    return verdict.score.p if verdict.score else None


def _finding(label: str, verdict: Verdict) -> Record:
    """Return a verdict under the keys that docs/formats.md offers to scripts."""
    score = verdict.score
    figures = ("protocol", "chance", "low", "high", "p", "uncorrected_p", "correlation", "error")
    lead_figures = ("features", "score", "value", "low", "high")
    return {
        "status": verdict.status.value,
        "level": verdict.level,
        "reasons": [text.describe(reason) for reason in verdict.reasons],
        "score": score and score.value,
        **{key: score and getattr(score, key) for key in figures},
        "units": score and score.n_units,
        "differences": {
            comparison.kind: {key: getattr(comparison, key) for key in lead_figures}
            for comparison in verdict.comparisons
        },
        "beats_controls": verdict.beats_controls,
        "held_out": text.held_out(verdict),
        "warnings": [text.warning_line(label, caution) for caution in verdict.cautions],
        "cautions": [
            {"words": text.describe(cause), "remedy": text.remedy(cause)}
            for cause in (*verdict.reasons, *verdict.cautions)
        ],
    }


def _target_figures(evidence: Evidence, name: str, target: str, protocol: str) -> Record:
    """Return the interval, chance and controls of the score that ranks a model."""
    score = evidence.best("encoder", target, protocol, name)
    others = {
        "untrained": evidence.best("untrained", target, protocol, name),
        "classical": evidence.best("classical", target, protocol),
        "test": evidence.best("encoder", target, TEST, name),
    }
    return {
        **{key: score and getattr(score, key) for key in ("chance", "low", "high")},
        **{key: other and other.accuracy for key, other in others.items()},
        "classical_name": others["classical"] and others["classical"].features,
    }


def _consistency_figures(verdict: Verdict, on_test_set: float) -> Record:
    """Return what `_target_figures` does, for a model that is ranked by consistency."""
    untrained, classical = (
        verdict.comparison_with("untrained"),
        verdict.comparison_with("classical"),
    )
    return {
        **{key: getattr(verdict.score, key) for key in ("chance", "low", "high")},
        "untrained": untrained and untrained.score,
        "classical": classical and classical.score,
        "test": on_test_set,
        "classical_name": classical and classical.features,
        "gap": consistency.GAP,
    }


def _diagnostic_figures(tables: Tables, name: str, target: str | None) -> Record:
    """Return a model's clustering scores and reconstruction errors; None where it has none."""
    figures: Record = dict.fromkeys(["subject_ari", "target_ari", "validation_mse", "test_mse"])
    if "clustering" in tables:
        rows = tables["clustering"].query("model == @name and kind == 'encoder'")
        figures["subject_ari"] = rows.ari[rows.label == "subject"].mean()
        within = rows[rows.subject != ALL_SUBJECTS]
        figures["target_ari"] = within.ari[within.label == target].mean()
    for row in _total_errors(tables, name).itertuples():
        figures[f"{row.part}_mse"] = row.mse
    return figures


def _total_errors(tables: Tables, name: str) -> pd.DataFrame:
    """Return a model's reconstruction errors over all frequencies, a row for each set."""
    table = tables.get("reconstruction", pd.DataFrame(columns=["model", "band"]))
    return table[(table.model == name) & (table.band == ALL_BANDS)]


def _few_labels(tables: Tables, name: str, is_numeric: bool) -> list[Record]:
    """Return, for each number of labels a class, the model's score beside its controls'."""
    if "few_labels" not in tables:
        return []
    records = []
    for count, rows in tables["few_labels"].groupby("labels_per_class"):
        by_kind = rows[rows.features == name].set_index("kind").accuracy
        classical = rows[rows.kind == "classical"].set_index("features").accuracy
        if "encoder" in by_kind:
            records.append(
                {
                    "labels_per_class": count,
                    "unit": rows.unit.iloc[0],
                    "is_numeric": is_numeric,
                    "score": by_kind["encoder"],
                    "untrained": by_kind.get("untrained"),
                    "classical": classical.max(),
                    "classical_name": classical.idxmax(),
                    "chance": rows.chance.iloc[0],
                }
            )
    return records


def _training_record(bundle: Bundle, dimensions: int) -> Record:
    """Return what a description of the method needs to know of a model."""
    return {
        "dimensions": dimensions,
        "parameters": sum(parameter.numel() for parameter in bundle.network.parameters()),
        "in_microvolts": bundle.settings.in_microvolts,
        "closed_form": bundle.network.closed_form,
        "anneals": bundle.network.anneals,
        "training_epochs": len(bundle.history),
        "crop_s": bundle.training["crop_s"] if bundle.network.any_length else None,
        **{key: bundle.training[key] for key in ("optimiser", "learning_rate", "batch_size")},
        "versions": bundle.provenance.get("versions", {}),
    }


def _data_record(store: EpochStore, settings: Evaluation, target: str | None) -> Record:
    """Return what the scores were measured on."""
    dataset, table = store.preparation.dataset, store.table
    return {
        "dataset": dataset.name,
        "credit": dataset.credit,
        "simulated": dataset.reader == "simulated",
        "data_hash": store.data_hash,
        "split": store.preparation.split.plain(),
        "target": target,
        "labels": store.labels,
        "levels": {label: store.design.levels[label].name for label in store.labels},
        "numeric": [label for label in store.labels if store.design.is_numeric(label)],
        "contrasts": store.design.contrasts,
        "question": settings.question,
        "epochs": table.part.value_counts().to_dict(),
        "subjects": table.subject.nunique(),
        "recordings": table.recording.nunique(),
        "alpha": settings.alpha,
        "permutations": settings.permutations,
        "default_model": settings.default_model,
        "lead_confidence": settings.lead_confidence,
        "clustered": settings.cluster_on,
    }


def _study_warnings(evidence: Evidence, bundles: dict[str, Bundle], store: EpochStore) -> list[str]:
    """Word the cautions about each label, and then those about the training of some models."""
    lines = [
        text.warning_line(label, caution)
        for label in store.labels
        for caution in confounds.study_cautions(evidence, label)
    ]
    lines += [
        text.warning_line("every verdict", c) for c in rules.assumption_cautions(evidence.assumed)
    ]
    for label in store.labels:
        cautions = {n: remarks.pairing_cautions(b, store, label) for n, b in bundles.items()}
        if paired := [name for name in bundles if cautions[name]]:
            lines.append(text.warning_line(label, cautions[paired[0]][0], paired))
    return lines
