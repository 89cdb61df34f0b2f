"""A dataset description from the command line, fitted to the recordings that are there."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from eeglatent.config.params import Params
from eeglatent.config.presets import Values, merge, read_description
from eeglatent.sources.labels import EVENT, label_events
from eeglatent.sources.moabb_export import describe_moabb
from eeglatent.sources.survey import Survey

MAX_LISTED_EVENTS = 30
SHORTEST_S, LONGEST_S = 0.75, 4.0


def describe(name: str | None, data: Path | None) -> tuple[Values, str]:
    """The description, with `data` as its path, and what to call it in an error."""
    name = name or ("files" if data else "simulated")
    values = read_description(name)
    if data is not None:
        data = data.expanduser()
        # A file may be a link, as in DataLad, whose target has another name and no sidecars.
        path = data.resolve() if data.is_dir() else data.parent.resolve() / data.name
        values = merge(values, {"dataset": {"path": str(path)}})
    dataset = parse_description(values, name).dataset
    if dataset.reader == "moabb":
        values = merge(describe_moabb(dataset), values)
    return values, name


def parse_description(values: Values, origin: str) -> Params:
    return Params.parse({key: v for key, v in values.items() if key != "paradigm"}, origin)


def fitted_values(found: Survey, params: Params) -> Values:
    """Mains, unit, labels and epoch length, as the recordings suggest them."""
    recordings = found.recordings
    values: Values = {"dataset": {}, "cleaning": {}, "events": {}}
    if mains := Counter(r.mains_hz for r in recordings if r.mains_hz in {50, 60}):
        values["cleaning"]["notch_hz"] = mains.most_common(1)[0][0]
    if len(units := {recording.unit for recording in recordings}) == 1:
        values["dataset"]["unit"] = units.pop()
    tables = [label_events(r.events, r.source.fields, params.events) for r in recordings]
    names = sorted({name for table in tables for name in table.event})
    if not params.events.rules and len(names) <= MAX_LISTED_EVENTS:
        values["events"]["rules"] = [{"name": name, "labels": {EVENT: name}} for name in names]
    longest_s = max(recording.n_samples / recording.sfreq for recording in recordings)
    values["epochs"] = {"length_s": min(_length_s(tables), max(0.125, longest_s // 0.5 / 8))}
    return values


def _length_s(tables: list[pd.DataFrame]) -> float:
    """The events' own duration if they have one, and else the usual time to the next event."""
    events = pd.concat(tables)
    if events.empty:
        return 2.0
    durations = events.groupby("event").duration_s.median()
    if (durations >= 0.5).all():
        return float(min(np.floor(durations.min() * 1000) / 1000, LONGEST_S))
    gaps = np.concatenate([np.diff(table.onset_s.to_numpy(dtype=float)) for table in tables])
    usual = np.quantile(gaps, 0.25) if len(gaps) else 2.0
    return float(np.clip((usual + 0.01) // 0.25 * 0.25, SHORTEST_S, LONGEST_S))
