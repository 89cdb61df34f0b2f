"""Labels from a table with a row for each subject, or for each file."""

import dataclasses
import re
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from eeglatent.config.data import Dataset
from eeglatent.errors import InputError, listing
from eeglatent.sources.labels import label_name
from eeglatent.sources.recording import Source
from eeglatent.sources.tables import Table, event_name

MAX_BYTES = 20e6

_ID_COLUMN = re.compile(
    r"(.*[\W_])?(sub(j|ject)?|participant|patient|person|user|file|record(ing)?|path)s?"
    r"([\W_]?(id|code|name|no|nr|num|number)\W?)?|id|code|name",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Participants:
    path: Path
    table: Table
    rows: list[list[str]]

    @classmethod
    def read(cls, path: Path) -> "Participants":
        if path.exists() and path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: is over the limit of 20 MB for a table of participants.")
        table = Table(path, lenient=True)
        return cls(path, table, [row for _, row in table.rows()])

    @property
    def id_columns(self) -> list[int]:
        """Those that are named so, or else the first. A column of row numbers would match too."""
        names = enumerate(self.table.columns)
        return [at for at, name in names if _ID_COLUMN.fullmatch(name)] or [0]

    def rows_of(self, sources: list[Source]) -> list[list[list[str]]]:
        """The rows of each recording, by the column of ids that finds most of them."""
        matches = [
            _matched([row[column] for row in self.rows], [key(source) for source in sources])
            for key in _KEYS
            for column in self.id_columns
        ]
        best = max(
            [*matches, [list[int]()] * len(sources)], key=lambda found: sum(map(bool, found))
        )
        return [[self.rows[row] for row in rows] for rows in best]

    def values(self, column: int, sources: list[Source]) -> list[str]:
        """The column's value for each recording; empty where it has none."""
        found = []
        for source, rows in zip(sources, self.rows_of(sources), strict=True):
            values = {event_name(self.table.text(row[column])) for row in rows} - {""}
            if len(values) > 1:
                raise InputError(
                    f"{self.path}: gives {source.name} the '{self.table.columns[column]}' "
                    f"{listing(sorted(values))}. Keep one row for each subject or file."
                )
            found.append(values.pop() if values else "")
        # `Patient` and `patient` are one class.
        spelling = {value.casefold(): value for value in sorted(found)}
        return [spelling[value.casefold()] for value in found]


def table_path(root: Path, dataset: Dataset) -> Path | None:
    if not dataset.participants:
        return None
    name = PurePosixPath(dataset.participants.replace("\\", "/"))
    if name.is_absolute() or ".." in name.parts or ":" in dataset.participants:
        raise InputError(
            f"dataset.participants: '{name}' should be a path inside {root}, so that it is "
            "versioned with the recordings. Move the table there."
        )
    return root / name


def with_participants(sources: list[Source], dataset: Dataset, notes: list[str]) -> list[Source]:
    path = table_path(sources[0].root, dataset)
    if path is None:
        return sources
    found = Participants.read(path)
    fields = [dict(source.fields) for source in sources]
    for name in dataset.participant_labels:
        values = found.values(found.table.require(name), sources)
        for own, value in zip(fields, values, strict=True):
            own |= {label_name(name): value} if value else {}
    absent = [
        s.fields["subject"] for s, r in zip(sources, found.rows_of(sources), strict=True) if not r
    ]
    if absent:
        notes.append(f"{path.name} has no row for the subject(s) {listing(dict.fromkeys(absent))}.")
    return [dataclasses.replace(s, fields=f) for s, f in zip(sources, fields, strict=True)]


def without_mention_of(name: str, notes: list[str]) -> list[str]:
    """That the table of participants is no recording is no news."""
    return [note for note in notes if not note.endswith(f": {name}.")]


def plain_id(text: str) -> str:
    """One spelling for `sub-010`, `Subject 10`, `S10` and `10.0`."""
    bare = re.sub(r"[\W_]", "", event_name(text).lower())
    bare = re.sub(r"^(subject|subj|sub|participant)(?=.)", "", bare)
    return re.sub(r"(?<!\d)0+(?=\d)", "", re.sub(r"^[sp](?=\d+$)", "", bare))


def _matched(ids: list[str], wanted: list[str]) -> list[list[int]]:
    """For each wanted id its rows: as it is spelt, or else by its plain form if that is one id."""
    exact: dict[str, list[int]] = {}
    for row, text in enumerate(ids):
        exact.setdefault(text.strip().lower().replace("\\", "/"), []).append(row)
    plain: dict[str, list[str]] = {}
    for text in filter(None, exact):
        plain.setdefault(plain_id(text), []).append(text)
    alike = [plain.get(plain_id(text), []) for text in wanted]
    return [
        exact.get(text.lower()) or (exact[same[0]] if len(same) == 1 else [])
        for text, same in zip(wanted, alike, strict=True)
    ]


_KEYS = (
    lambda source: source.name,
    lambda source: source.path.name,
    lambda source: source.path.stem,
    lambda source: source.fields["subject"],
)
