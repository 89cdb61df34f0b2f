"""Bringing the MLflow store in line with a study's bundles and reports. Safe to repeat."""

import tempfile
from pathlib import Path, PurePosixPath
from typing import Any

from eeglatent.config.study import Study
from eeglatent.decoder.record import DecoderRecord, study_record_path
from eeglatent.encoder.bundle import WEIGHTS, Bundle
from eeglatent.files import file_hash
from eeglatent.records import digest
from eeglatent.terminal import track
from eeglatent.tracking.connection import lock
from eeglatent.tracking.location import Location
from eeglatent.tracking.model_runs import log_model_settings, run_name
from eeglatent.tracking.packaging import save_decoder_model, save_model
from eeglatent.tracking.promotion import same_question
from eeglatent.tracking.registry import Registry
from eeglatent.tracking.runs import Tracker
from eeglatent.tracking.scores import HEADLINE, log_results
from eeglatent.tracking.sharing import begin_publishing, note_published
from eeglatent.tracking.version_tags import run_note, version_tags
from eeglatent.tracking.versions import (
    DECODER_ID,
    DECODER_RECORD,
    DECODER_URI,
    EXPECTED,
    HEADLINES,
    NO_DECODER,
    PACKAGE,
    PACKAGE_CODE,
    PUBLISHED,
    REQUIRED_LEAD,
    Version,
    decoder_path,
    model_path,
)
from eeglatent.verdicts.results import Results


def publish(study: Study, only_mend: bool = False) -> str:
    """Log and register each model, choose the champion, and return the outcome as a sentence.

    `only_mend` says that the results are not new, unless the study's own notes say otherwise.
    """
    results, results_id = Results.read(study.reports), file_hash(study.reports / "metrics.json")
    tracker = Tracker.connect(Location.for_study(study.home, study.model_name))
    location, registry = tracker.location, Registry(tracker.location, tracker.client)
    with lock(location, "publish"):
        is_new = begin_publishing(location, results_id, only_mend) if location.elsewhere else True
        tracker.close_abandoned()
        registry.create()
        registry.note_choices()
        registered = {version.bundle_id: version for version in registry.versions()}
        current: dict[str, Version] = {}
        for entry in track(results.leaderboard, "Registering"):
            if (bundle_id := entry["bundle_id"]) not in current:  # a sweep may find a model again
                existing = registered.get(bundle_id)
                existing = existing if existing and registry.has_run(existing.run_id) else None
                current[bundle_id] = _publish_model(study, entry, results, tracker, existing)
        outcome = _move_aliases(registry, results, current, is_new)
        _drop_replaced(registry, current)
        if location.elsewhere:
            note_published(location, results_id)
        else:
            registry.set_tag(PUBLISHED, results_id)
    return outcome


def _move_aliases(
    registry: Registry, results: Results, current: dict[str, Version], is_new: bool
) -> str:
    """Point each model's alias at its version, choose the champion, and return the outcome.

    Old results take no alias from a champion of other data, which may be another study's.
    """
    entrants, champion, hint = list(current.values()), registry.champion(), ""
    if champion and not same_question(champion, entrants[0]) and registry.is_whole(champion):
        if registry.location.elsewhere:
            hint = " If studies share this store, give each its own registry.name in params.yaml."
        if not is_new:
            return f"Version {champion.number} stays champion: nothing is new here.{hint}"
    for entry in results.leaderboard:
        registry.set_alias(entry["name"], current[entry["bundle_id"]])
    return registry.challenge(entrants, registry.is_whole) + hint


def _drop_replaced(registry: Registry, current: dict[str, Version]) -> None:
    """Delete each version whose run was collected, if its bundle has a new version.

    The new one takes its aliases.
    """
    for version in registry.versions():
        successor = current.get(version.bundle_id, version)
        if successor.number != version.number and not registry.has_run(version.run_id):
            for alias in version.aliases:
                registry.set_alias(alias, successor)
            registry.client.delete_model_version(registry.name, str(version.number))


def _publish_model(
    study: Study,
    entry: dict[str, Any],
    results: Results,
    tracker: Tracker,
    existing: Version | None,
) -> Version:
    """Log one model with its scores, and return its version, new or with new tags.

    `existing` is the version that has this bundle already.
    """
    registry = Registry(tracker.location, tracker.client)
    name, client = entry["name"], tracker.client
    bundle = Bundle.load(study.models / name)
    assert bundle.preparation_settings is not None
    tags = version_tags(entry, results, bundle, study.params.recipe)
    tags[REQUIRED_LEAD] = str(entry.get(REQUIRED_LEAD, 0.0))
    if bundle.package:
        tags |= {PACKAGE: bundle.package.name, PACKAGE_CODE: bundle.package.code}
    path = model_path(entry["bundle_id"])
    display_name = run_name(name, bundle.provenance)
    with tracker.running(bundle.provenance["key"], display_name, keep_end=True) as run:
        settings = bundle.settings.plain()
        log_model_settings(
            run,
            bundle.model,
            settings,
            bundle.training,
            bundle.preparation_settings,
            bundle.provenance,
        )
        run.log_history(bundle.history)
        # MLflow reads all of a run's metrics to answer any question, so the scores come last.
        before = client.get_run(run.id)
        stored = {artefact.path for artefact in client.list_artifacts(run.id)}
        model_run_id = existing.run_id if existing else run.id
        lacks_model = model_run_id == run.id and path not in stored
        if lacks_model or not registry.holds(model_run_id, entry["bundle_id"]):
            with tempfile.TemporaryDirectory() as scratch:
                save_model(bundle, study.models / name, folder := Path(scratch, path))
                last = (folder / EXPECTED).replace(Path(scratch, EXPECTED))
                client.log_artifacts(model_run_id, str(folder), path)
                client.log_artifact(model_run_id, str(last), path)
        tags |= _publish_decoder(study, entry, bundle, registry, model_run_id)
        figures = sorted((study.reports / "figures" / name).glob("*.png"))
        results_id = digest(
            file_hash(study.reports / "metrics.json"), list(map(file_hash, figures))
        )
        if before.data.tags.get("results") != results_id or "embeddings" not in stored:
            log_results(run, entry, results, figures)
        shown = {key: value for key, value in tags.items() if key != HEADLINES}
        run.set_tags(
            {**shown, "results": results_id, "mlflow.note.content": run_note(entry, results)}
        )
    if existing is None:
        _inherit_rejection(registry, tags, study.models / name / WEIGHTS)
        source = f"{before.info.artifact_uri}/{path}"
        created = client.create_model_version(registry.name, source, run.id, tags)
        return Version(int(created.version), run.id, [], tags)
    del tags["git_commit"]
    outdated = {key: "nan" for key in HEADLINE if key in existing.tags}
    return registry.rescore(existing, outdated | tags)


def _publish_decoder(
    study: Study, entry: dict[str, Any], bundle: Bundle, registry: Registry, run_id: str
) -> dict[str, str]:
    """Store a model's decoder in its run, and return the tags that tie it to the version.

    A version keeps its number when it is scored anew, and its tags then name the new decoder. They
    are set only once the files are stored.
    """
    if (decoder_id := entry.get(DECODER_ID)) is None:
        return {DECODER_ID: NO_DECODER, DECODER_URI: NO_DECODER}
    path, client = decoder_path(decoder_id), registry.client
    stored_record = PurePosixPath(path, DECODER_RECORD)
    if not registry.has_artefact(run_id, str(stored_record)):
        record = study_record_path(study.reports, entry["name"])
        DecoderRecord.read(record, bundle.id, decoder_id)
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch, path)
            save_decoder_model(bundle, study.models / entry["name"], record, folder)
            last = (folder / DECODER_RECORD).replace(Path(scratch, stored_record.name))
            client.log_artifacts(run_id, str(folder), path)
            client.log_artifact(run_id, str(last), str(stored_record.parent))
    return {DECODER_ID: decoder_id, DECODER_URI: f"runs:/{run_id}/{path}"}


def _inherit_rejection(registry: Registry, tags: dict[str, str], weights: Path) -> None:
    """Reject a new bundle if a person rejected the last version with the same weights.

    An upgrade, or an edit that changes no epoch, gives the same weights a new bundle's id.
    """
    identity = (tags["model"], tags["data_hash"], tags["target"])
    similar = [
        v for v in registry.versions() if (v.tags["model"], v.data_hash, v.target) == identity
    ]
    if not any(version.rejected for version in similar):
        return
    for old in filter(registry.is_whole, reversed(similar)):
        with tempfile.TemporaryDirectory() as scratch:
            path = f"{old.bundle_path}/{weights.name}"
            stored = Path(registry.client.download_artifacts(old.run_id, path, scratch))
            if file_hash(stored) == file_hash(weights):
                registry.reject({tags["bundle_id"]} if old.rejected else set())
                return
