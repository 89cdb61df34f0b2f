"""`eeglatent inspect`: what a folder holds, and all that is wrong with it."""

import json
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from rich.table import Column, Table

from eeglatent.commands.describing import describe, parse_description
from eeglatent.config.params import Params
from eeglatent.errors import InputError, listing
from eeglatent.sources.labels import count_labels, label_events
from eeglatent.sources.survey import Summary, survey
from eeglatent.terminal import console, say, warn


def inspect(path: Path, dataset: str | None, as_json: bool) -> None:
    """Prints what can be read even when some recordings cannot, and then raises."""
    params = parse_description(*describe(dataset, path))
    assert params.dataset.path is not None
    if params.dataset.reader == "moabb":
        raise InputError(
            f"{path}: MOABB keeps its own files. After `dvc repro ingest`, inspect data/raw/files."
        )
    found = survey(Path(params.dataset.path), params.dataset)
    entries = [_entry(summary, params) for summary in found.recordings]
    if as_json:
        print(json.dumps({"recordings": entries, "problems": found.problems, "notes": found.notes}))
    elif entries:
        _print(entries, found.notes)
    found.raise_problems(params.dataset.skip_bad_files)


def _entry(summary: Summary, params: Params) -> dict[str, Any]:
    source = summary.source
    labelled = label_events(summary.events, source.fields, params.events)
    return {
        "path": str(source.path),
        "name": source.name,
        "subject": source.fields["subject"],
        "session": source.fields["session"],
        "sfreq": summary.sfreq,
        "n_samples": summary.n_samples,
        "channels": summary.channels,
        "events": count_labels(labelled, params.events),
        "other_events": len(summary.events) - len(labelled),
        "likely_unit": summary.unit,
        "mains_hz": summary.mains_hz,
        "notes": summary.notes,
    }


def _print(entries: list[dict[str, Any]], notes: list[str]) -> None:
    headings = ("Subject", "Hz", "Seconds", "Channels", "Events", "Unit")
    table = Table(Column("Recording", overflow="fold"), *headings, box=None)
    events: Counter[str] = Counter()
    noted = defaultdict(list)
    for entry in entries:
        events.update(entry["events"])
        for note in entry["notes"]:
            noted[note].append(entry["name"])
        table.add_row(
            entry["name"],
            entry["subject"],
            f"{entry['sfreq']:g}",
            f"{entry['n_samples'] / entry['sfreq']:.0f}",
            str(len(entry["channels"])),
            str(sum(entry["events"].values())),
            entry["likely_unit"],
        )
    console.print(table)
    shared = [c for c in entries[0]["channels"] if all(c in entry["channels"] for entry in entries)]
    subjects = {entry["subject"] for entry in entries}
    say(f"\n{len(entries)} recording(s) of {len(subjects)} subject(s).")
    say(f"Channels that all share ({len(shared)}): {listing(shared, 130)}.")
    say(f"Events: {listing((f'{name} ({count})' for name, count in sorted(events.items())), 60)}.")
    if others := sum(entry["other_events"] for entry in entries):
        say(f"{others} other event(s) fit no rule of the description, and give no epoch.")
    for note in notes + [f"{listing(names, 2)}: {note}" for note, names in noted.items()]:
        warn(note)
