"""data/raw: the hashes of a study's recordings, and copies of them if they are small enough."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from eeglatent.errors import InputError
from eeglatent.files import atomic, file_hash
from eeglatent.records import digest, read_record, write_record
from eeglatent.sources.recording import Source
from eeglatent.sources.survey import Survey
from eeglatent.terminal import track

FORMAT = 1
COPIES = "files"


@dataclass(frozen=True)
class Manifest:
    sources: list[Source]
    hashes: dict[str, str]  # by file
    channel_seconds: dict[str, int]  # by recording
    listing: str
    skipped: list[str]
    channels: dict[str, list[str]]  # by recording; empty in a manifest that predates them
    started: dict[str, int | None]  # each recording's rank by the clock

    def content_key(self, source: Source) -> str:
        return digest([self.hashes[name] for name in source.files])


def write_raw(folder: Path, found: Survey, copy: bool, listing: str) -> None:
    """Replace `folder`. `listing` stands for the state of the user's folder."""
    sources = [summary.source for summary in found.recordings]
    sizes = {
        s.source.name: round(len(s.channels) * s.n_samples / s.sfreq) for s in found.recordings
    }
    root, started = sources[0].root, found.started
    names = sorted({*found.tables, *(name for source in sources for name in source.files)})
    with atomic(folder) as scratch:
        hashes = {}
        for name in track(names, "Copying" if copy else "Hashing"):
            hashes[name] = file_hash(root / name)
            if copy:
                (scratch / COPIES / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(root / name, scratch / COPIES / name)
        recordings = [
            {"name": s.name, "companions": s.companions, "fields": s.fields, "size": sizes[s.name]}
            | {"channels": summary.channels, "started": started[s.name]}
            for s, summary in zip(sources, found.recordings, strict=True)
        ]
        record = {
            "listing": listing,
            "root": None if copy else str(root),
            "recordings": recordings,
            "skipped": found.problems,
            "sha256": hashes,
        }
        write_record(scratch / "manifest.json", record, FORMAT)


def read_manifest(folder: Path) -> Manifest:
    record = read_record(folder / "manifest.json", FORMAT)
    root = Path(record["root"] or folder / COPIES)
    if not root.exists():
        raise InputError(
            f"{root}: is gone, and this study holds only the hashes of its recordings. "
            "Put the folder back, or correct dataset.path."
        )
    entries = record["recordings"]
    return Manifest(
        [Source(root, e["name"], tuple(e["companions"]), e["fields"]) for e in entries],
        record["sha256"],
        {entry["name"]: entry["size"] for entry in entries},
        record["listing"],
        record["skipped"],
        {entry["name"]: entry.get("channels", []) for entry in entries},
        {entry["name"]: entry.get("started") for entry in entries},
    )
