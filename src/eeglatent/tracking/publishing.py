"""Bringing the MLflow store in line with a study's bundles and reports. Safe to repeat."""

import dataclasses
import json
import tempfile
from pathlib import Path
from typing import Any

from eeglatent.config.study import Study
from eeglatent.encoder.bundle import Bundle
from eeglatent.evaluation.results import Results
from eeglatent.files import file_hash
from eeglatent.records import digest
from eeglatent.terminal import track
from eeglatent.tracking import MODEL_NAME
from eeglatent.tracking.connection import lock
from eeglatent.tracking.location import Location
from eeglatent.tracking.model_runs import describe, run_name
from eeglatent.tracking.packaging import save_model
from eeglatent.tracking.registry import Registry
from eeglatent.tracking.runs import Tracker
from eeglatent.tracking.scores import HEADLINE, log_results
from eeglatent.tracking.versions import PUBLISHED, Version, model_path


def publish(study: Study) -> str:
    """Log and register each model, and hold the contest. Returns its outcome."""
    results = Results.read(study.reports)
    tracker = Tracker.connect(Location.of(study.home))
    registry = Registry(tracker.location, tracker.client)
    with lock(tracker.location, "publish"):
        tracker.close_abandoned()
        registry.create()
        registered = {version.bundle_id: version for version in registry.versions()}
        current: dict[str, Version] = {}
        for entry in track(results.leaderboard, "Registering"):
            if (bundle_id := entry["bundle_id"]) not in current:  # a sweep may find a model again
                known = registered.get(bundle_id)
                current[bundle_id] = _publish_model(study, entry, results, tracker, known)
            number = str(current[bundle_id].number)
            tracker.client.set_registered_model_alias(MODEL_NAME, entry["name"], number)
        outcome = registry.challenge(list(current.values()))
        results_id = file_hash(study.reports / "metrics.json")
        tracker.client.set_registered_model_tag(MODEL_NAME, PUBLISHED, results_id)
    return outcome


def _publish_model(
    study: Study, entry: dict[str, Any], results: Results, tracker: Tracker, known: Version | None
) -> Version:
    """`known` is the version that has this bundle already."""
    name, client = entry["name"], tracker.client
    bundle = Bundle.load(study.models / name)
    assert bundle.preparation is not None
    tags = _tags(entry, results, bundle, study.params.recipe)
    path = model_path(entry["bundle_id"])
    title = run_name(name, bundle.provenance)
    with tracker.running(bundle.provenance["key"], title, keep_end=True) as run:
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
            log_results(run, entry, results, figures)
        holder = known.run_id if known else run.id
        if not known or not client.list_artifacts(holder, path):
            with tempfile.TemporaryDirectory() as scratch:
                save_model(bundle, study.models / name, Path(scratch, path))
                client.log_artifacts(holder, scratch)
        run.set_tags({**tags, "results": results_id, "mlflow.note.content": _note(entry, results)})
    if known is None:
        source = f"{client.get_run(run.id).info.artifact_uri}/{path}"
        created = client.create_model_version(MODEL_NAME, source, run.id, tags)
        return Version(int(created.version), run.id, [], tags)
    changed = {k: v for k, v in tags.items() if k != "git_commit" and known.tags.get(k) != v}
    for key, value in changed.items():
        client.set_model_version_tag(MODEL_NAME, str(known.number), key, value)
    return dataclasses.replace(known, tags=known.tags | changed)


def _note(entry: dict[str, Any], results: Results) -> str:
    """The run's description, in Markdown. Of the user's text it holds only labels' plain names."""
    lines = ["The data is simulated."] * results.data["simulated"] + entry["verdicts"]
    return "\n".join(f"- {line}" for line in lines)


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
