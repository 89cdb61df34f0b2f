"""Verdicts in metrics.json and in a version's tag, as this release and earlier ones keep them.

Nothing here imports torch or pandas.
"""

import json
from dataclasses import asdict
from typing import Any

from eeglatent.verdicts.text import (
    Caution,
    Row,
    VerdictTable,
    two_places,
    verdict_table,
    with_interval,
)
from eeglatent.verdicts.verdict import Assessment, Status

#: The tag of a version that has no table.
NO_TABLE = "none"
#: MLflow lets a version's tag hold 100,000 characters, and `Registry.rescore` puts all in one.
MAX_TAG_LENGTH = 40_000


def assessment_from_entry(entry: dict[str, Any]) -> Assessment | None:
    """Return the verdicts of a leaderboard's entry; None if its release kept only words."""
    return Assessment.from_record(entry.get("assessment"))


def table_from_entry(entry: dict[str, Any], alpha: float) -> VerdictTable | None:
    """Return the table of a leaderboard's entry; None if its release had no such table."""
    if assessment := assessment_from_entry(entry):
        return verdict_table(assessment)
    return _table_from_words(entry, alpha) if "remarks" in entry else None


def tag_from_entry(entry: dict[str, Any], alpha: float) -> str:
    """Return a version's tag: the worded table, and beside it the record if there is room."""
    if (table := table_from_entry(entry, alpha)) is None:
        return NO_TABLE
    with_record = asdict(table) | {"assessment": entry.get("assessment")}
    tags = (json.dumps(content) for content in (with_record, asdict(table)))
    return next((tag for tag in tags if len(tag) <= MAX_TAG_LENGTH), NO_TABLE)


def assessment_from_tag(tag: str) -> Assessment | None:
    """Return the verdicts in a version's tag; None if its release kept only words."""
    return None if tag == NO_TABLE else Assessment.from_record(json.loads(tag).get("assessment"))


def table_from_tag(tag: str) -> VerdictTable | None:
    """Return the table of a version: worded from its record, or else as its release worded it."""
    if tag == NO_TABLE:
        return None
    if assessment := assessment_from_tag(tag):
        return verdict_table(assessment)
    stored = json.loads(tag)
    rows = [
        Row(**row | {"cautions": [Caution(*pair) for pair in row["cautions"]]})
        for row in stored["rows"]
    ]
    later = {key: stored[key] for key in ("is_classical", "ability") if key in stored}
    return VerdictTable(rows, stored["beats_controls"], stored["remarks"], **later)


def _table_from_words(entry: dict[str, Any], alpha: float) -> VerdictTable:
    """Lay out an entry that has figures and worded `findings`, but no record."""
    rows = []
    for label, finding in entry["findings"].items():
        classical = finding["differences"].get("classical", {})
        by_remedy = {c["remedy"]: f"{c['words']}." for c in reversed(finding["cautions"])}
        cautions = [Caution(words, remedy) for remedy, words in reversed(by_remedy.items())]
        cells = _cells(finding, classical.get("score"), classical.get("features"))
        rows.append(Row(label, finding["status"], *cells, finding["held_out"] or "-", cautions))
    if entry["score_name"] == "consistency":
        status = Status.CONSISTENT if entry["p"] <= alpha else Status.NOT_SHOWN
        cells = _cells(entry, entry["classical"], entry["classical_name"])
        rows.append(Row("(consistency)", status.value, *cells, "the validation set", []))
    return VerdictTable(rows, entry["beats_controls"], [f"{line}." for line in entry["remarks"]])


def _cells(
    figures: dict[str, Any], classical: float | None, name: str | None
) -> tuple[str, str, str]:
    """Return the cells for the score, for chance and for the best classical feature."""
    score = "-"
    if figures["score"] is not None:
        score = with_interval(figures["score"], figures["low"], figures["high"])
    best = "-" if classical is None else f"{classical:.2f} {name}"
    return score, two_places(figures["chance"]), best
