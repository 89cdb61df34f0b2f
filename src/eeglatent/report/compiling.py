"""Compiling umap-learn in the background, while the first study of an installation runs.

That takes over a minute of one core. numba keeps the code on disk, where the report finds it.
"""

import importlib.util
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil

#: numba's index of the last function that it compiles and keeps for a map.
LAST_COMPILED = "umap_.compute_membership_strengths-*.nbi"


def compile_umap_in_background() -> None:
    """Start a process of the lowest priority that makes one small UMAP, unless it is compiled.

    Nothing waits for it. The report compiles whatever is still missing when it begins.
    """
    if is_umap_compiled():
        return
    with suppress(OSError, psutil.Error):
        process = psutil.Popen(
            [sys.executable, "-Pm", "eeglatent.projections"],
            cwd=sys.prefix,  # Windows cannot delete or move a folder that a process is in
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        process.nice(getattr(psutil, "IDLE_PRIORITY_CLASS", 19))


def is_umap_compiled() -> bool:
    """Return whether numba has kept this umap-learn's code, in the package or in NUMBA_CACHE_DIR.

    If it can write to neither, it keeps the code elsewhere, and the answer is always no.
    """
    spec = importlib.util.find_spec("umap")
    if spec is None or spec.origin is None:
        return False
    source = Path(spec.origin)
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or source.parent)
    installed = source.stat().st_mtime
    return any(index.stat().st_mtime >= installed for index in folder.glob(f"*/{LAST_COMPILED}"))
