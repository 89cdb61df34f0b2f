"""A store that other studies may use too, where only new results may move the champion."""

from pathlib import Path

from eeglatent.files import write_text
from eeglatent.records import digest
from eeglatent.tracking.location import Location
from eeglatent.tracking.registry import Registry
from eeglatent.tracking.versions import champion_of


def _stamp(location: Location) -> Path:
    """In the study, since the store cannot tell one study from another."""
    return location.home / ".cache" / f"published-{digest(location.uri, location.model_name)}"


def _last_published(location: Location) -> str | None:
    """The id of the results that this study last sent there: empty if it was cut short."""
    stamp = _stamp(location)
    return stamp.read_text(encoding="utf-8") if stamp.exists() else None


def note_published(location: Location, results_id: str) -> None:
    write_text(_stamp(location), results_id)


def begin_publishing(location: Location, results_id: str, only_mend: bool) -> bool:
    """Whether these results are new there. With no note, as in a clone, `only_mend` decides."""
    last = _last_published(location)
    is_news = not only_mend if last is None else last != results_id
    if is_news:
        note_published(location, "")
    return is_news


def is_shared(registry: Registry, results_id: str, bundle_ids: set[str]) -> bool:
    """Whether the store holds these results and bundles, and has a champion of any study's."""
    if _last_published(registry.location) not in {results_id, None}:
        return False
    versions = registry.versions()
    champion = champion_of(versions)
    whole = {v.bundle_id for v in versions if v.bundle_id in bundle_ids and registry.is_whole(v)}
    return whole == bundle_ids and champion is not None and registry.is_whole(champion)
