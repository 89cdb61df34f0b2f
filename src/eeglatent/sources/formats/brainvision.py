"""BrainVision: a header, with the samples and the markers in two other files."""

import re
from pathlib import Path

import mne

from eeglatent.config.data import Dataset
from eeglatent.sources.contents import Contents
from eeglatent.sources.formats.checks import beside, first_bytes, heeding_warnings
from eeglatent.sources.recording import Source

MAX_HEADER_BYTES = 1_000_000


def parts(path: Path) -> list[Path]:
    return list(_files(path).values())


def read(source: Source, dataset: Dataset) -> Contents:
    path = source.path
    overrides = {f"{kind}_fname": file for kind, file in _files(path).items()}
    raw = heeding_warnings(path, lambda: mne.io.read_raw_brainvision(path, overrides=overrides))
    return Contents(raw)


def _files(path: Path) -> dict[str, Path]:
    """Files that were renamed together are found by the header's own name."""
    header = first_bytes(path, MAX_HEADER_BYTES)
    text = header.decode("utf-8" if b"Codepage=UTF-8" in header else "cp1252", "replace")
    files = {}
    for kind, named in re.findall(r"(?im)^(Data|Marker)File=(.*[^\s/\\.])\s*$", text):
        stated = path.parent / re.split(r"[/\\]", named)[-1].replace("\0", "")
        own = beside(path, [path.stem + stated.suffix])
        files[kind.lower()] = next(iter(own or beside(path, [stated.name])), stated)
    return files
