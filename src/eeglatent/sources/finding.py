"""Finding recordings in any folder, with the files and names that belong to each."""

import re
from pathlib import Path

from eeglatent.errors import listing
from eeglatent.files import visible_files
from eeglatent.sources import arrays, native, signal_tables
from eeglatent.sources.recording import Source

SUFFIXES = (*native.SUFFIXES, *signal_tables.SUFFIXES, *arrays.SUFFIXES)

_NO_RECORDING = re.compile(
    r"(.*[-_])?(events|channels|electrodes|participants|scans|sessions)\.[ct]sv"
    r"|.*[-_](eve|ave|ica|cov|fwd|inv|src|trans|proj|annot|bem)\.fif(\.gz)?"
    r"|.*_split-(?!0*1_)\d+_.*",
    re.IGNORECASE,
)
#: For each field, the surest pattern first.
_IN_PATH = {
    "subject": [
        r"sub-([a-z0-9]+)",
        r"(?:subject|subj|sub|participant)[-_ ]?(\d+)",
        r"(?:s|p(?!300))(\d+)(?=[/_.r -])",
    ],
    "session": [r"ses-([a-z0-9]+)", r"(?:session|sess|ses)[-_ ]?(\d+)"],
    "run": [r"run[-_ ]?(\d+)"],
}


def find_files(path: Path, suffixes: tuple[str, ...], notes: list[str]) -> list[Source]:
    root = path if path.is_dir() else path.parent
    files = [file for file in visible_files(path) if _is_recording(file, suffixes)]
    if suffixes == SUFFIXES:
        tables = [file for file in files if file.suffix.lower() in signal_tables.SUFFIXES]
        others = [file for file in tables if not signal_tables.looks_like_signal(file)]
        if 0 < len(others) < len(files):
            notes.append(f"Passed over, as they hold no signal: {listing(f.name for f in others)}.")
            files = [file for file in files if file not in others]
    return [
        Source.at(root, file, [*parts_of(file), *_sidecars(file)], **_guess_fields(file, root))
        for file in files
    ]


def _is_recording(file: Path, suffixes: tuple[str, ...]) -> bool:
    first_part = re.sub(r"-\d+\.fif$", ".fif", file.name)
    is_continuation = first_part != file.name and file.with_name(first_part).exists()
    has_suffix = file.name.lower().endswith(suffixes)
    return has_suffix and not is_continuation and not _NO_RECORDING.fullmatch(file.name)


def parts_of(file: Path) -> list[Path]:
    """The other files that the format needs. Those named in a header may not exist."""
    suffix = file.suffix.lower()
    if suffix == ".vhdr" and file.exists():
        header = file.read_bytes()
        text = header.decode("utf-8" if b"Codepage=UTF-8" in header else "cp1252", "replace")
        named = re.findall(r"(?im)^(?:Data|Marker)File=(.+?)\s*$", text)
        return [file.with_name(Path(name).name) for name in named]
    if suffix == ".set":
        own = file.with_suffix(".fdt")
        if own.exists() or own.is_symlink():
            return [own]
        # A renamed header still points at the old name.
        return [f for f in sorted(file.parent.glob("*.fdt")) if not f.with_suffix(".set").exists()]
    if suffix == ".fif":
        stem = re.sub(r"(?<=_split\\-)\d+", r"\\d+", re.escape(file.stem))
        part = re.compile(rf"{stem}(-\d+)?\.fif")
        return [f for f in sorted(file.parent.iterdir()) if f != file and part.fullmatch(f.name)]
    return []


def _sidecars(file: Path) -> list[Path]:
    stem = Path(file.name.removesuffix(".gz")).stem
    base = re.sub(r"[-_](raw|eeg)$", "", stem)
    endings = ("_events.tsv", "_events.csv", "-eve.fif", "_eve.fif", "_channels.tsv")
    names = [start + ending for start in (stem, base) for ending in endings]
    if file.suffix.lower() in arrays.SUFFIXES:
        names.append(f"{stem}.yml")
    siblings = {sibling.name.lower(): sibling for sibling in file.parent.iterdir()}
    if "events.tsv" in siblings and sum(_is_recording(f, SUFFIXES) for f in siblings.values()) == 1:
        names.append("events.tsv")
    return [siblings[name.lower()] for name in names if name.lower() in siblings]


def _guess_fields(file: Path, root: Path) -> dict[str, str]:
    """Subject, session and run from names such as sub-01, subject1 or S001."""
    inside = file.relative_to(root)
    fields = {"subject": inside.parts[0]} if len(inside.parts) > 1 else {}
    text = inside.as_posix() if fields else "/".join(file.parts[-3:])
    for key, patterns in _IN_PATH.items():
        matches = (
            re.search(rf"(?:^|[/_ -]){pattern}", text, re.IGNORECASE) for pattern in patterns
        )
        if found := next(filter(None, matches), None):
            fields[key] = found[1]
    return fields
