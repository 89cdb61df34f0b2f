"""Bringing the MLflow store in line with a study's bundles and reports. Safe to repeat."""

import json
import tempfile
from pathlib import Path
from typing import Any

from eeglatent.config.study import Study
from eeglatent.encoder.bundle import Bundle
from eeglatent.evaluation.clustering import ALL_SUBJECTS
from eeglatent.evaluation.results import Results
from eeglatent.files import digest, file_hash
from eeglatent.terminal import track
from eeglatent.text import write_csv
from eeglatent.tracking import MODEL_NAME
from eeglatent.tracking.connection import lock
from eeglatent.tracking.location import PUBLISHED, Location
from eeglatent.tracking.model_runs import describe, run_name
from eeglatent.tracking.packaging import save_model
from eeglatent.tracking.registry import Registry, Version, model_path
from eeglatent.tracking.runs import Run, Tracker, metric_name

HEADLINE = (
    *("score", "untrained", "classical", "chance", "p"),
    *("subject_ari", "target_ari", "validation_mse"),
)


def publish(study: Study) -> str:
    """Log and register each model, and hold the contest. Returns its outcome."""
    results = Results.read(study.reports)
    tracker = Tracker.connect(Location.of(study.home))
    registry = Registry(tracker.location, tracker.client)
    with lock(tracker.location, "publish"):
        tracker.close_abandoned()
        registry.create()
        versions: dict[str, Version] = {}
        for entry in track(results.leaderboard, "Registering"):
            if (bundle_id := entry["bundle_id"]) not in versions:  # a sweep may find a model again
                versions[bundle_id] = _publish_model(study, entry, results, tracker, registry)
            number = str(versions[bundle_id].number)
            tracker.client.set_registered_model_alias(MODEL_NAME, entry["name"], number)
        outcome = registry.challenge(list(versions.values()))
        results_id = file_hash(study.reports / "metrics.json")
        tracker.client.set_registered_model_tag(MODEL_NAME, PUBLISHED, results_id)
    return outcome


def _publish_model(
    study: Study, entry: dict[str, Any], results: Results, tracker: Tracker, registry: Registry
) -> Version:
    name, client = entry["name"], tracker.client
    bundle = Bundle.load(study.models / name)
    assert bundle.preparation is not None
    tags = _tags(entry, results, bundle, study.params.recipe)
    path = model_path(entry["bundle_id"])
    with tracker.running(bundle.provenance["key"], run_name(name, bundle.provenance)) as run:
        settings = bundle.settings.plain()
        describe(
            run, bundle.model, settings, bundle.training, bundle.preparation, bundle.provenance
        )
        run.log_history(bundle.history)
        stored = {artefact.path for artefact in client.list_artifacts(run.id)}
        figures = sorted((study.reports / "figures" / name).glob("*.png"))
        results_id = digest(
            file_hash(study.reports / "metrics.json"), list(map(file_hash, figures))
        )
        if run.tags.get("results") != results_id or "embeddings" not in stored:
            _log_results(run, entry, results, figures)
        known = [v for v in registry.versions() if v.tags["bundle_id"] == entry["bundle_id"]]
        if not known or not client.list_artifacts(known[0].run_id, path):
            with tempfile.TemporaryDirectory() as scratch:
                save_model(bundle, study.models / name, Path(scratch, path))
                client.log_artifacts(known[0].run_id if known else run.id, scratch)
        run.set_tags({**tags, "results": results_id})
    if known:
        number = str(known[0].number)
        for key in (
            key for key in tags if key != "git_commit" and known[0].tags.get(key) != tags[key]
        ):
            client.set_model_version_tag(MODEL_NAME, number, key, tags[key])
    else:
        source = f"{client.get_run(run.id).info.artifact_uri}/{path}"
        number = str(client.create_model_version(MODEL_NAME, source, run.id, tags).version)
    return registry.resolve(number)


def _tags(entry: dict[str, Any], results: Results, bundle: Bundle, recipe: str) -> dict[str, str]:
    words = ("name", "model", "bundle_id", "uses_labels", "score_name", "contest", "beats_controls")
    tags = {
        **{key: entry[key] for key in (*words, *HEADLINE) if entry[key] is not None},
        **{key: results.data[key] for key in ("dataset", "simulated", "data_hash")},
        "split": json.dumps(results.data["split"]),
        "git_commit": bundle.provenance["git_commit"],
        "recipe": recipe,
        "verdict": "\n".join(entry["verdicts"]),
        "warnings": "\n".join(results.metrics["warnings"]) or "none",
    }
    return {key: str(value)[:5000] for key, value in tags.items()}


def _log_results(run: Run, entry: dict[str, Any], results: Results, figures: list[Path]) -> None:
    name = entry["name"]
    metrics = {key: entry[key] for key in (*HEADLINE, "test", "test_mse")}
    tables = {
        table: results.of_model(table, name)
        for table, rows in results.tables.items()
        if "model" in rows
    }
    if (probes := results.tables.get("probes")) is not None:
        is_control = ~probes.kind.isin(["encoder", "untrained", "cut"])
        tables["probes"] = probes[is_control | (probes.features == name)]
        for row in tables["probes"].itertuples():
            who = row.kind if row.features == name else row.features
            metrics[metric_name("probe", row.label, row.protocol, who)] = row.accuracy
            if row.kind == "encoder":
                for key in ("chance", "p", "low", "high"):
                    metrics[metric_name("probe", row.label, row.protocol, key)] = getattr(row, key)
    for row in results.of_model("clustering", name).itertuples():
        who = "all" if row.subject == ALL_SUBJECTS else f"subject {row.subject}"
        for key in ("ari", "nmi", "silhouette"):
            metrics[metric_name("kmeans", row.kind, row.label, who, key)] = getattr(row, key)
    for row in results.of_model("reconstruction", name).itertuples():
        for key in ("mse", "mean_mse"):
            metrics[metric_name("reconstruction", row.part, row.band, key)] = getattr(row, key)
    for table, by in [("classifier", "subject"), ("latent_classifier", "protocol")]:
        for scores in results.of_model(table, name).to_dict("records"):
            for key in scores.keys() & {"accuracy", "balanced_accuracy", "kappa", "auc"}:
                metrics[metric_name(table, scores[by], key)] = scores[key]
    run.log_metrics(metrics)
    with tempfile.TemporaryDirectory() as scratch:
        for table, rows in tables.items():
            if not rows.empty:
                write_csv(rows, Path(scratch, f"{table}.csv"))
        run.client.log_artifacts(run.id, scratch, "scores")
    for figure in figures:
        run.client.log_artifact(run.id, str(figure), "figures")
    run.client.log_artifact(run.id, str(results.embeddings_path(name)), "embeddings")
