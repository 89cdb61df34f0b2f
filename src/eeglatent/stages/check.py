"""The stage that always runs: it validates, fingerprints, and mends the MLflow store.

When all is well, and the store is the study's own, it imports neither torch nor mlflow.
"""

import json

from eeglatent.config.plugins import is_installed, models_of_stage, with_plugin_code
from eeglatent.config.study import Study
from eeglatent.errors import InputError
from eeglatent.files import file_hash, write_text
from eeglatent.records import digest
from eeglatent.stages.cache_links import guard_cache
from eeglatent.stages.fingerprints import code_fingerprint, listing_hash
from eeglatent.stages.running import STAGES
from eeglatent.terminal import say
from eeglatent.tracking.location import Location
from eeglatent.tracking.versions import DECODER_ID, is_published


def run(study: Study) -> None:
    """Validate params.yaml, write the fingerprints that DVC compares, and mend the stores."""
    validate_once(study)
    guard_cache(study)
    # Settings that a dvc.yaml of an earlier release does not list for their stage.
    unlisted = {"evaluate": study.params.sweep.trials, "promote": study.params.registry.name}
    for stage in STAGES:
        code = code_fingerprint(f"stages.{stage}")
        code = with_plugin_code(code, models_of_stage(study.params, stage))
        write_text(study.fingerprints / stage, digest(code, unlisted.get(stage)))
    write_text(
        study.fingerprints / "recordings", _recordings_fingerprint(study) + _table_hash(study)
    )
    _mend_store(study)


def validate_once(study: Study) -> None:
    """Validate params.yaml, unless these values have passed before.

    Model settings need torch to be checked, which is slow to import.
    """
    values = study.params.plain()
    stamp = study.cache / "validated"
    code = code_fingerprint("stages.validation")
    key = digest(values, with_plugin_code(code, models_of_stage(study.params, "train")))
    if not stamp.exists() or stamp.read_text(encoding="utf-8") != key:
        from eeglatent.stages.validation import validate

        validate(study.params, study.root, study.root / "params.yaml")
        write_text(stamp, key)


def _recordings_fingerprint(study: Study) -> str:
    """Return a text that changes when the study's recordings do.

    A clone that has pulled its copy of the recordings does not need the user's folder.
    """
    path, manifest = study.recordings, study.raw / "manifest.json"
    if path is None:
        return "generated"
    if path.exists():
        return listing_hash(path)
    record = json.loads(manifest.read_text(encoding="utf-8")) if manifest.exists() else {}
    if record.get("root", "") is not None:
        raise InputError(
            f"{path}: does not exist. Correct dataset.path in params.yaml, or run `dvc pull` if "
            "the study holds a copy of the recordings."
        )
    return record["listing"]


def _table_hash(study: Study) -> str:
    """Return the hash of the table that describes the recordings; empty if the study has none."""
    if not (name := study.params.dataset.table):
        return ""
    if not (table := study.root / name).is_file():
        raise InputError(
            f"{table}: does not exist. Put it back, or correct dataset.table in params.yaml."
        )
    return file_hash(table)


def _mend_store(study: Study) -> None:
    """Repair the store's paths, publish results that it lacks, and close abandoned runs."""
    location = Location.for_study(study.home, study.params.registry.name)
    if location.repair_paths():
        say("The study has moved; MLflow's paths now follow it.")
    bundle_ids = _scored_bundles(study)
    if bundle_ids and not _is_published(study, location, bundle_ids):
        from eeglatent.tracking.publishing import publish

        say("Bringing the MLflow store in line with the bundles.")
        say(publish(study, only_mend=True))
    elif (bundle_ids and location.elsewhere) or location.has_open_runs():
        from eeglatent.tracking.runs import Tracker

        Tracker.connect(location).close_abandoned()


def _is_published(study: Study, location: Location, bundle_ids: set[str]) -> bool:
    """Return whether the store holds the study's present results and bundles."""
    results_id = file_hash(study.reports / "metrics.json")
    if not location.elsewhere:
        return is_published(location, results_id, bundle_ids)
    from eeglatent.tracking.connection import connect
    from eeglatent.tracking.registry import Registry
    from eeglatent.tracking.sharing import is_shared

    return is_shared(Registry(location, connect(location)), results_id, bundle_ids)


def _scored_bundles(study: Study) -> set[str]:
    """Return the ids of the bundles that reports/ describes; none if models/ has others now."""
    decoders = study.reports / "scores" / "decoders"
    try:
        leaderboard = json.loads((study.reports / "metrics.json").read_bytes())["leaderboard"]
        is_whole = (study.reports / "scores").is_dir() and all(
            json.loads((study.models / entry["name"] / "encoder.json").read_bytes())["id"]
            == entry["bundle_id"]
            and (study.reports / "embeddings" / f"{entry['name']}.parquet").exists()
            and (DECODER_ID not in entry or (decoders / f"{entry['name']}.json").exists())
            for entry in leaderboard
        )
    except (OSError, ValueError, KeyError):
        return set()
    for entry in leaderboard:  # a model whose package has changed is about to be trained again
        if package := entry.get("package"):
            is_whole &= is_installed(entry["model"], package["name"], package["code"])
    return {entry["bundle_id"] for entry in leaderboard} if is_whole else set()
