"""Atomic writes, content hashes, and JSON records that carry a format version."""

import hashlib
import json
import math
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from eeglatent.errors import InputError


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path; the file or folder made there replaces `path` on success."""
    scratch = path.parent / f".partial-{uuid.uuid4().hex[:8]}"
    scratch.mkdir(parents=True)
    try:
        yield scratch / path.name
        if path.is_dir():
            path.rename(scratch / ".replaced")
        (scratch / path.name).replace(path)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def write_record(path: Path, record: dict[str, Any], version: int) -> None:
    """Write JSON under a format version. Numbers that are not finite become null."""
    content = _plain({"format": version, **record})
    write_text(path, json.dumps(content, indent=1, ensure_ascii=False) + "\n")


def read_record(path: Path, version: int) -> dict[str, Any]:
    """Read what `write_record` wrote, refusing a format newer than `version`."""
    remedy = "Run `dvc pull` or `dvc repro` in its study, or restore the file."
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        found = int(record.pop("format"))
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: not found. {remedy}") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: damaged, or not written by eeg-latent. {remedy}") from error
    require_format(path, found, version)
    return record


def require_format(path: Path, found: int, newest: int) -> None:
    if found > newest:
        raise InputError(
            f"{path}: has format {found}, and this release reads up to format {newest}. "
            "Upgrade eeg-latent."
        )


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest(*values: object) -> str:
    """A short, stable hash of values that JSON can hold."""
    return hashlib.sha256(json.dumps(_plain(values), sort_keys=True).encode()).hexdigest()[:16]


def visible_files(root: Path) -> list[Path]:
    """The files under `root`, dangling links included, without hidden ones and studies."""
    if not root.is_dir():
        return [root]
    found: list[Path] = []
    visited = set()
    for folder, subfolders, names in os.walk(root, followlinks=True):
        here = Path(folder)
        is_study = here != root and {"dvc.yaml", "params.yaml"} <= set(names)
        if is_study or here.resolve() in visited:
            subfolders.clear()
            continue
        visited.add(here.resolve())
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        found += [here / name for name in names if not name.startswith(".")]
    return sorted(found)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
