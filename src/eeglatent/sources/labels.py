"""From named events to labelled trials, by the rules of the dataset description."""

import re
import unicodedata

import numpy as np
import pandas as pd

from eeglatent.config.data import RESERVED, Events, Rule
from eeglatent.sources.event_tables import COLUMN
from eeglatent.sources.recording import same_id
from eeglatent.sources.tables import event_name

#: The label of events that no rule gives another.
EVENT = "event"


def label_names(events: Events) -> list[str]:
    named = [name for rule in events.rules for name in rule.label_names or [EVENT]]
    return list(dict.fromkeys([*(named or [EVENT]), *map(label_name, events.columns)]))


def label_name(heading: str) -> str:
    """The label that a column gives: `Count quality` is `count_quality`."""
    name = re.sub(r"\W+", "_", unicodedata.normalize("NFC", heading).lower()).strip("_")[:34]
    name = name if re.match(r"[^\W\d]", name) else f"_{name}"
    is_taken = name in {*RESERVED, EVENT, "rule", "duration_s"} or re.fullmatch(r"z\d+", name)
    return f"{name}_label" if is_taken else name


def code_of(name: str) -> str:
    """`1` for EEGLAB's `1.0` and BrainVision's `Stimulus/S  1`."""
    return re.sub(r"^(Stimulus/)?S +(?=\d+$)|^Stimulus/S(?=\d+$)", "", event_name(name))


def path_labels(fields: dict[str, str]) -> dict[str, str]:
    """What a recording's path says besides subject, session and run."""
    return {name: value for name, value in fields.items() if name not in RESERVED}


def label_events(found: pd.DataFrame, fields: dict[str, str], events: Events) -> pd.DataFrame:
    """The events that become epochs, with block, trial, labels and the rule that took each."""
    rules = [rule for rule in events.rules or [Rule(regex="(?s).*")] if _applies(rule, fields)]
    meanings = {name: _meaning(name, rules) for name in found.event.unique()}
    starts_block = [bool(re.fullmatch(events.block_marker or "(?!)", name)) for name in found.event]
    headings = {label_name(key.removeprefix(COLUMN)): key for key in found if COLUMN in key}
    wanted = {label: headings.get(label) for label in map(label_name, events.columns)}
    rows, trial = [], -1
    for event, block in zip(found.to_dict("records"), np.cumsum(starts_block), strict=True):
        if meaning := meanings[event["event"]]:
            rule, labels = meaning
            event |= {label: event.get(key) or None for label, key in wanted.items()}
            trial += trial < 0 or not rule.same_trial
            rows.append({**event, "block": int(block), "trial": trial, "rule": rule, **labels})
    columns = ["onset_s", "duration_s", EVENT, "block", "trial", "rule", *label_names(events)]
    return pd.DataFrame(rows, columns=list(dict.fromkeys(columns)))


def count_labels(labelled: pd.DataFrame, events: Events) -> dict[str, int]:
    """Events by their labels, joined as in `perception/image/flower`."""
    rows = labelled[label_names(events)].itertuples(index=False)
    keys = pd.Series(["/".join(value for value in row if pd.notna(value)) for row in rows])
    return {str(key): int(count) for key, count in sorted(keys.value_counts().items())}


def _applies(rule: Rule, fields: dict[str, str]) -> bool:
    return all(
        any(same_id(fields.get(key, ""), value) for value in values)
        for key, values in rule.where.items()
    )


def _meaning(name: str, rules: list[Rule]) -> tuple[Rule, dict[str, str]] | None:
    for rule in rules:
        if name.strip() in rule.name:
            return rule, rule.labels
        if rule.regex is not None and (match := re.fullmatch(rule.regex, name)):
            return rule, {**match.groupdict(), **rule.labels}
    for rule in rules:
        if {name.strip().lower(), code_of(name)} & set(map(str.lower, rule.name)):
            return rule, rule.labels
    return None
