"""Turn named events into labelled trials, by the rules of the dataset description."""

import re
import unicodedata

import numpy as np
import pandas as pd

from eeglatent.config.data import RESERVED, Events, Rule
from eeglatent.sources.event_tables import COLUMN
from eeglatent.sources.recording import same_id
from eeglatent.sources.tables import event_name, is_number

#: The label of events that no rule gives another.
EVENT = "event"
#: A column with fewer distinct numbers than this holds codes, and is left as it is.
MIN_AMOUNTS = 4

_NOT_KNOWN = re.compile(r"|unknown|missing|none|n\.?[ad]\.?|[-?.]+", re.IGNORECASE)
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")


def label_names(events: Events) -> list[str]:
    """Return the labels that the rules and the chosen columns give, each once, in their order."""
    named = [name for rule in events.rules for name in rule.label_names or [EVENT]]
    return list(dict.fromkeys([*(named or [EVENT]), *map(label_name, events.columns)]))


def label_name(heading: str) -> str:
    """Return the label's name for a column's heading: `Count quality` gives `count_quality`."""
    name = re.sub(r"\W+", "_", unicodedata.normalize("NFC", heading).lower()).strip("_")[:34]
    name = name if re.match(r"[^\W\d]", name) else f"_{name}"
    is_taken = name in {*RESERVED, EVENT, "rule", "duration_s"} or re.fullmatch(r"z\d+", name)
    return f"{name}_label" if is_taken else name


def tidy_amounts(values: list[str]) -> list[str]:
    """Return a column of amounts with decimal points, and with words such as `unknown` as empty.

    Any other column is returned as it is, and so is one whose commas may separate thousands.
    """
    known = {value for value in values if not _NOT_KNOWN.fullmatch(value)}
    with_comma = [value for value in known if "," in value]
    if len(known) < MIN_AMOUNTS or not all(map(is_number, known)):
        return values
    if with_comma and all(map(_THOUSANDS.fullmatch, with_comma)):
        return values
    return [value.replace(",", ".") if value in known else "" for value in values]


def code_of(name: str) -> str:
    """Return an event's bare code: `1` for EEGLAB's `1.0` and BrainVision's `Stimulus/S  1`."""
    return re.sub(r"^(Stimulus/)?S +(?=\d+$)|^Stimulus/S(?=\d+$)", "", event_name(name))


def path_labels(fields: dict[str, str]) -> dict[str, str]:
    """Return the fields of a recording that are labels: all but subject, session and run."""
    return {name: value for name, value in fields.items() if name not in RESERVED}


def label_events(markers: pd.DataFrame, fields: dict[str, str], events: Events) -> pd.DataFrame:
    """Return the events that fit a rule, and so become epochs, with their labels.

    Parameters
    ----------
    markers
        A recording's events in time order: onset_s, duration_s, event, and any further columns.
    fields
        The recording's subject, session, run and path labels, which a rule's `where` tests.
    events
        The rules. With none, every event is taken, and labelled by its name.

    Returns
    -------
    DataFrame
        onset_s, duration_s, event, block, trial, the `rule` that fitted, and a column a label.
    """
    rules = [rule for rule in events.rules or [Rule(regex="(?s).*")] if _applies(rule, fields)]
    names = markers.event.tolist()
    matches = {name: _first_match(name, rules) for name in set(names)}
    block_marker = re.compile(events.block_marker or "(?!)")
    blocks = np.cumsum([bool(block_marker.fullmatch(name)) for name in names])
    keys = {label_name(key.removeprefix(COLUMN)): key for key in markers if COLUMN in key}
    key_by_label = {label: keys.get(label) for label in map(label_name, events.columns)}
    cells = {key: markers[key].tolist() for key in ("onset_s", "duration_s", EVENT)}
    for key in filter(None, key_by_label.values()):
        cells[key] = tidy_amounts(markers[key].fillna("").tolist())
    rows, trial = [], -1
    for *values, block in zip(*cells.values(), blocks, strict=True):
        event = dict(zip(cells, values, strict=True))
        if match := matches[event["event"]]:
            rule, labels = match
            event |= {label: event.get(key or "") or None for label, key in key_by_label.items()}
            if trial < 0 or not rule.same_trial:
                trial += 1
            rows.append({**event, "block": int(block), "trial": trial, "rule": rule, **labels})
    columns = ["onset_s", "duration_s", EVENT, "block", "trial", "rule", *label_names(events)]
    return pd.DataFrame(rows, columns=list(dict.fromkeys(columns)))


def count_labels(labelled: pd.DataFrame, events: Events) -> dict[str, int]:
    """Count labelled events by their labels, joined as in `perception/image/flower`."""
    rows = labelled[label_names(events)].itertuples(index=False)
    keys = pd.Series(["/".join(value for value in row if pd.notna(value)) for row in rows])
    return {str(key): int(count) for key, count in sorted(keys.value_counts().items())}


def _applies(rule: Rule, fields: dict[str, str]) -> bool:
    """Return whether a recording with these fields meets the rule's `where`."""
    return all(
        any(same_id(fields.get(key, ""), value) for value in values)
        for key, values in rule.where.items()
    )


def _first_match(name: str, rules: list[Rule]) -> tuple[Rule, dict[str, str]] | None:
    """Return the first rule that fits an event's name, and the labels that it gives.

    Exact names and regexes are tried first; then names in another letter case, and bare codes.
    """
    for rule in rules:
        if name.strip() in rule.name:
            return rule, rule.labels
        if rule.regex is not None and (match := re.fullmatch(rule.regex, name)):
            return rule, {**match.groupdict(), **rule.labels}
    for rule in rules:
        if {name.strip().lower(), code_of(name)} & set(map(str.lower, rule.name)):
            return rule, rule.labels
    return None
