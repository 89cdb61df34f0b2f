"""Publishing to a store that other studies may use, where only new results move the champion."""

from pathlib import Path

from eeglatent.files import write_text
from eeglatent.records import digest
from eeglatent.tracking.location import Location
from eeglatent.tracking.registry import Registry
from eeglatent.tracking.versions import champion_of


def _stamp(location: Location) -> Path:
    """Return the file that notes what was last published.

    It is in the study, since the store cannot distinguish one study from another.
    """
    return location.cache / f"published-{digest(location.uri, location.model_name)}"


def _last_published(location: Location) -> str | None:
    """Return the id of the results that this study last published; empty if that was cut short."""
    stamp = _stamp(location)
    return stamp.read_text(encoding="utf-8") if stamp.exists() else None


def note_published(location: Location, results_id: str) -> None:
    """Record in the study that these results are in the store."""
    write_text(_stamp(location), results_id)


def begin_publishing(location: Location, results_id: str, only_mend: bool) -> bool:
    """Return whether these results are new to the store, and if so note that publishing began.

    With no note, as in a clone, `only_mend` decides.
    """
    last = _last_published(location)
    is_new = not only_mend if last is None else last != results_id
    if is_new:
        note_published(location, "")
    return is_new


def is_shared(registry: Registry, results_id: str, bundle_ids: set[str]) -> bool:
    """Return whether the store holds these results and bundles, and any study's champion."""
    if _last_published(registry.location) not in {results_id, None}:
        return False
    versions = registry.versions()
    champion = champion_of(versions)
    current = [version for version in versions if version.bundle_id in bundle_ids]
    whole = {v.bundle_id for v in current if registry.is_whole(v) and not registry.lacks_decoder(v)}
    return whole == bundle_ids and champion is not None and registry.is_whole(champion)
