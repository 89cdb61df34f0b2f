"""Keeping DVC's cache safe, while a study's signals are hard links into it.

DVC makes a linked file read-only, and every stage replaces its files, so that nothing writes
through a link. But root and some editors do, and the cache then holds the change under the old
hash. So the results, which people open, get copies of their own; and a changed signal is taken
out of the cache before DVC can restore it.
"""

import hashlib
import os
import shutil
import stat
import tempfile
from pathlib import Path

from eeglatent.config.study import Study
from eeglatent.files import atomic, visible_files, write_text
from eeglatent.terminal import warn

#: In the study's `cache`. Its time is when DVC's cache was last known to be sound.
STAMP = "dvc-cache-checked"


def can_link(folder: Path) -> bool:
    """Return whether the file system of this folder has hard links, by making one."""
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as scratch:
        Path(scratch, "file").touch()
        try:
            os.link(Path(scratch, "file"), Path(scratch, "link"))
        except OSError:
            return False
    return True


def guard_cache(study: Study) -> None:
    """Remove from DVC's cache what was changed through a link, and then unlink the results.

    DVC makes such an output again. Only files that are newer than the last check are read.
    """
    stamp = study.cache / STAMP
    checked_ns = stamp.stat().st_mtime_ns if stamp.exists() else 0
    objects = (study.home / ".dvc/cache/files/md5").glob(f"??/{'?' * 30}")
    changed = [
        file
        for file in objects
        if file.stat().st_mtime_ns >= checked_ns and _md5(file) != file.parent.name + file.name
    ]
    for file in changed:
        file.chmod(file.stat().st_mode | stat.S_IWUSR)  # Windows deletes no read-only file
        file.unlink()
    if changed:
        warn(
            f"{len(changed)} of the study's outputs were changed in place, and with them DVC's "
            "cache. They are taken out of the cache, and their stages run again. Before you edit "
            "a file under data/, run `dvc unprotect` on it."
        )
    unlink_results(study)


def unlink_results(study: Study) -> None:
    """Replace each link under models/ and reports/ by a copy that can be written.

    This comes before MLflow gets them, which keeps a file's permissions and could not replace a
    read-only one. The cache counts as sound from now on.
    """
    for folder in filter(Path.is_dir, (study.models, study.reports)):
        for file in visible_files(folder):
            status = file.lstat()
            is_shared = status.st_nlink > 1 or not status.st_mode & stat.S_IWUSR
            if is_shared and stat.S_ISREG(status.st_mode):
                with atomic(file) as scratch:
                    shutil.copyfile(file, scratch)
    write_text(study.cache / STAMP, "")


def _md5(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()
