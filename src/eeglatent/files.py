"""Writing files atomically, listing them and hashing them."""

import gc
import hashlib
import os
import shutil
import stat
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

#: What Finder and Explorer leave in any folder that is looked at.
LITTER = {".ds_store", "__macosx", "thumbs.db", "desktop.ini"}
#: On Windows, a virus scanner or an indexer holds a new file for a moment.
PAUSES_S = (0.05, 0.1, 0.2, 0.5, 1, 2)


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path; the file or folder made there replaces `path` on success.

    Close and unmap both before the block ends: Windows moves no file that is in use.
    """
    scratch = path.parent / f".partial-{uuid.uuid4().hex[:8]}"
    new, old = scratch / path.name, scratch / ".replaced"
    scratch.mkdir(parents=True)
    try:
        yield new
        if path.is_dir():
            _move(path, old)
        _allow_removal(path)
        _move(new, path)
    finally:
        if old.exists() and not path.exists():
            _move(old, path)
        _allow_removal(scratch)
        shutil.rmtree(scratch, ignore_errors=True)


def _allow_removal(path: Path) -> None:
    """On Windows, make a hard link writable, or those in a folder, so that they can be removed.

    DVC makes its links read-only, and protects its cache again when it next checks the hash.
    """
    if sys.platform == "win32":
        for file in path.rglob("*") if path.is_dir() else [path]:
            with suppress(OSError):
                if not file.is_symlink() and file.stat().st_nlink > 1:
                    file.chmod(file.stat().st_mode | stat.S_IWUSR)


def _move(source: Path, target: Path) -> None:
    """Rename a file or folder. On Windows, try again while another program holds it."""
    for pause_s in PAUSES_S if sys.platform == "win32" else (0,):
        try:
            source.replace(target)
        except PermissionError:
            gc.collect()  # an array that is mapped may live on in a cycle
            time.sleep(pause_s)
        else:
            return
    source.replace(target)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically, with the same line ends on every system."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def file_hash(path: Path) -> str:
    """Return the SHA-256 of a file's content."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_litter(name: str) -> bool:
    """Return whether a file of this name is one that Finder or Explorer leaves behind."""
    return name.lower() in LITTER or name.startswith("._")


def _is_visible(name: str) -> bool:
    return not name.startswith(".") and not is_litter(name)


def visible_files(root: Path) -> list[Path]:
    """List the files under `root`, dangling links too, but no hidden ones and none of a study."""
    if not root.is_dir():
        return [root]
    files: list[Path] = []
    visited = set()
    for folder, subfolders, names in os.walk(root, followlinks=True):
        here = Path(folder)
        is_study = here != root and {"dvc.yaml", "params.yaml"} <= set(names)
        if is_study or here.resolve() in visited:
            subfolders.clear()
            continue
        visited.add(here.resolve())
        subfolders[:] = sorted(filter(_is_visible, subfolders))
        files += [here / name for name in filter(_is_visible, names)]
    return sorted(files, key=lambda path: path.parts)  # Windows would order paths without case
