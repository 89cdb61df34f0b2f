"""Checks that several formats share."""

import re
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

import mne

from eeglatent.errors import InputError

#: For files that are read whole.
MAX_WHOLE_BYTES = 4e9

_SIGNS_OF_A_CUT = re.compile(
    r"Invalid tag|tag directory missing|annotation.s. that were outside|t match actual data"
)


def cut_off(path: Path) -> InputError:
    return InputError(
        f"{path}: is cut off: it holds less signal than its header or events call for. "
        "Copy or download it again."
    )


def heeding_warnings(path: Path, read: Callable[[], mne.io.BaseRaw]) -> mne.io.BaseRaw:
    """For formats in which MNE only warns of a file that is cut off."""
    with warnings.catch_warnings(record=True) as caught, mne.utils.catch_logging("WARNING"):
        warnings.simplefilter("always")
        raw = read()
    if any(_SIGNS_OF_A_CUT.search(str(warning.message)) for warning in caught):
        raise cut_off(path)
    return raw


def check_last_sample(raw: mne.io.BaseRaw, path: Path) -> None:
    try:
        raw.get_data(start=raw.n_times - 1)
    except (RuntimeError, ValueError, AssertionError) as error:
        raise cut_off(path) from error


def check_whole_size(path: Path) -> None:
    if path.exists() and path.stat().st_size > MAX_WHOLE_BYTES:
        raise InputError(
            f"{path}: is over the limit of {MAX_WHOLE_BYTES / 1e9:g} GB for a file that is read "
            "whole. Divide it, or use the continuous recording."
        )


def first_bytes(path: Path, count: int) -> bytes:
    """Empty for what cannot be opened."""
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError:
        return b""


def beside(path: Path, names: Iterable[str]) -> list[Path]:
    """The files of these names, in any letter case, that lie beside `path`."""
    wanted = {name.lower() for name in names}
    return sorted(file for file in path.parent.iterdir() if file.name.lower() in wanted)
