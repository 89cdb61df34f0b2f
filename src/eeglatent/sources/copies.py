"""Recordings that are in a folder twice."""

from bisect import bisect_left
from collections import defaultdict

import numpy as np

from eeglatent.files import file_hash
from eeglatent.sources.formats import SUFFIXES
from eeglatent.sources.recording import Source

MIN_CORRELATION = 0.99


def same_bytes(sources: list[Source]) -> dict[str, str]:
    """For each copy, the first recording whose largest file has the same content."""
    by_size = defaultdict(list)
    for source in sources:
        largest = max((source.root / name for name in source.files), key=lambda f: f.stat().st_size)
        by_size[largest.stat().st_size].append((source, largest))
    copies = {}
    for same_size in (group for group in by_size.values() if len(group) > 1):
        first_with: dict[str, Source] = {}
        for source, file in same_size:
            if (first := first_with.setdefault(file_hash(file), source)) is not source:
                copies[source.name] = first.name
    return copies


def other_exports(recordings: list[tuple[Source, float, np.ndarray]]) -> list[str]:
    """Those that are another, of one name and length, in a second format.

    Each recording comes with its length in seconds, and with how its first channel opens.
    """
    by_stem = defaultdict(list)
    for source, duration_s, opening in recordings:
        by_stem[source.path.stem.removesuffix("_raw")].append((source, duration_s, opening))
    exports = []
    for namesakes in by_stem.values():
        namesakes.sort(key=lambda entry: _rank(entry[0]))
        ranks = [_rank(source) for source, _, _ in namesakes]
        for rank, (source, duration_s, opening) in zip(ranks, namesakes, strict=True):
            if any(
                abs(other_s - duration_s) <= 2
                and len(opening) == len(start)
                and opening @ start
                > MIN_CORRELATION * np.linalg.norm(opening) * np.linalg.norm(start)
                for _, other_s, start in namesakes[: bisect_left(ranks, rank)]
            ):
                exports.append(source.name)
    return exports


def _rank(source: Source) -> int:
    return [*SUFFIXES, source.path.suffix.lower()].index(source.path.suffix.lower())
