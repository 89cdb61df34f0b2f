"""Writing files atomically, listing them and hashing them."""

import hashlib
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path; the file or folder made there replaces `path` on success."""
    scratch = path.parent / f".partial-{uuid.uuid4().hex[:8]}"
    new, old = scratch / path.name, scratch / ".replaced"
    scratch.mkdir(parents=True)
    try:
        yield new
        if path.is_dir():
            path.rename(old)
        new.replace(path)
    finally:
        if old.exists() and not path.exists():
            old.rename(path)
        shutil.rmtree(scratch, ignore_errors=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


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
