"""The registered versions of eeg-encoder. Reading a study's own takes no mlflow, which is slow."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from eeglatent.errors import InputError, listing, suggestion
from eeglatent.tracking import CHAMPION, MODEL_NAME
from eeglatent.tracking.location import Location

#: The registered model's tag for the results that were last published in full.
PUBLISHED = "published_results"


@dataclass(frozen=True)
class Version:
    number: int
    run_id: str
    aliases: list[str]
    tags: dict[str, str]

    @property
    def score(self) -> float:
        return float(self.tags.get("score", "nan"))

    @property
    def uses_labels(self) -> bool:
        return self.tags["uses_labels"] == "True"

    @property
    def data_hash(self) -> str:
        return self.tags["data_hash"]

    @property
    def bundle_id(self) -> str:
        return self.tags["bundle_id"]

    @property
    def bundle_path(self) -> str:
        """Among its run's artefacts."""
        return f"{model_path(self.bundle_id)}/artifacts/bundle"

    def local_bundle(self, location: Location) -> Path:
        """Not by the path that MLflow stored, which a move outdates."""
        return location.artefacts / self.run_id / "artifacts" / self.bundle_path


def model_path(bundle_id: str) -> str:
    return f"model-{bundle_id}"


def as_versions(
    found: Iterable[tuple[int, str, Mapping[str, str]]], aliases: Mapping[str, int]
) -> list[Version]:
    """From numbers, runs and tags, oldest first. Versions that we did not register are left out."""
    versions = [
        Version(number, run_id, sorted(a for a in aliases if aliases[a] == number), dict(tags))
        for number, run_id, tags in found
        if "bundle_id" in tags
    ]
    return sorted(versions, key=lambda version: version.number)


def local_versions(location: Location) -> list[Version]:
    tags: dict[tuple[int, str], dict[str, str]] = defaultdict(dict)
    for number, run_id, key, value in location.query(
        "SELECT version, run_id, key, value FROM model_versions JOIN model_version_tags "
        "USING (name, version) WHERE name = ? AND current_stage != 'Deleted_Internal'",
        MODEL_NAME,
    ):
        tags[number, run_id][key] = value
    aliases = location.query(
        "SELECT alias, version FROM registered_model_aliases WHERE name = ?", MODEL_NAME
    )
    return as_versions(((*version, own) for version, own in tags.items()), dict(aliases))


def is_published(location: Location, results_id: str, bundle_ids: set[str]) -> bool:
    """Whether the study's own store holds these results and bundles, and has a champion."""
    published = location.query(
        "SELECT value FROM registered_model_tags WHERE name = ? AND key = ?", MODEL_NAME, PUBLISHED
    )
    versions = local_versions(location)
    whole = {version.bundle_id for version in versions if version.local_bundle(location).is_dir()}
    return published == [(results_id,)] and bundle_ids <= whole and bool(champion_of(versions))


def champion_of(versions: list[Version]) -> Version | None:
    return next((version for version in versions if CHAMPION in version.aliases), None)


def resolve(versions: list[Version], reference: str) -> Version:
    """A version by its number or one of its aliases."""
    if not versions:
        raise InputError(f"{MODEL_NAME} has no versions yet. Run `dvc repro` in the study.")
    for version in versions:
        if reference in {str(version.number), *version.aliases}:
            return version
    if reference.isdecimal():
        choices = f"It has: {listing((version.number for version in versions), 30)}."
    else:
        choices = suggestion(reference, [alias for v in versions for alias in v.aliases])
    raise InputError(f"{MODEL_NAME} has no version or alias '{reference}'. {choices}")
