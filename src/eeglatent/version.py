"""The version of eeg-latent, and the commit that the running code comes from."""

import json
import os
import subprocess
import tomllib
from importlib import metadata
from pathlib import Path

__version__ = "0.2.0"

DISTRIBUTION = "eeg-latent"
PACKAGE = Path(__file__).resolve().parent
COMMIT_DIGITS = 10


def describe_version() -> str:
    """Return the version, with the commit where it is known, as in "0.2.0 (commit 1a2b3c4d5e)".

    The commit is known in a git checkout of this project, and after `pip install git+...`.
    If the checkout's source differs from its commit, the text ends in "with local changes)".
    """
    commit = _commit_of_checkout() or _commit_recorded_by_pip()
    return f"{__version__} (commit {commit})" if commit else __version__


def _commit_of_checkout() -> str | None:
    """Return the commit of the checkout whose `src` folder holds this package.

    The folders further up are not asked. They may be a study, or any repository with a venv in it.
    """
    root = PACKAGE.parent.parent
    if PACKAGE.parent.name != "src" or not (root / ".git").exists() or not _is_this_project(root):
        return None
    commit = _git(root, "rev-parse", "--verify", "HEAD")
    changes = _git(root, "status", "--porcelain", "--untracked-files=normal", "--", "src")
    if not commit or changes is None:
        return None
    return commit[:COMMIT_DIGITS] + (" with local changes" if changes else "")


def _commit_recorded_by_pip() -> str | None:
    """Return the commit that the installer noted beside this copy of the package (PEP 610)."""
    for installed in metadata.distributions(name=DISTRIBUTION, path=[str(PACKAGE.parent)]):
        origin = json.loads(installed.read_text("direct_url.json") or "{}")
        if commit := origin.get("vcs_info", {}).get("commit_id"):
            return str(commit)[:COMMIT_DIGITS]
    return None


def _is_this_project(root: Path) -> bool:
    try:
        settings = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return False
    return bool(settings.get("project", {}).get("name") == DISTRIBUTION)


def _git(root: Path, *arguments: str) -> str | None:
    """Return what git prints about the repository at `root`, or None if git is missing or fails."""
    # Inside a git hook, variables such as GIT_DIR and GIT_INDEX_FILE name the user's repository.
    environment = {key: value for key, value in os.environ.items() if not key.startswith("GIT_")}
    environment["GIT_CEILING_DIRECTORIES"] = str(root.parent)
    try:
        finished = subprocess.run(
            ["git", "--no-optional-locks", *arguments],
            cwd=root,
            env=environment,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            check=True,
        )
    except (OSError, subprocess.CalledProcessError):
        return None
    return finished.stdout.strip()
