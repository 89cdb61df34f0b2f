"""The error that users are meant to read, and the phrases that its messages share."""

import difflib
import importlib
from collections.abc import Iterable, Sequence
from types import ModuleType

#: What each optional extra installs.
EXTRAS = {"cluster": "dask[distributed]", "download": "openneuro-py", "moabb": "moabb"}


class InputError(ValueError):
    """Bad input. The message names the file, the cause and the remedy."""


def listing(items: Iterable[object], most: int = 12) -> str:
    """The items with commas between them, cut short after `most`."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest if names else "none"


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(str(word).lower(), by_lower, n=1)
    if close:
        return f"Did you mean '{by_lower[close[0]]}'?"
    return f"Choose from: {listing(by_lower.values(), most=30)}."


def raise_together(heading: str, problems: Sequence[str], remedy: str = "") -> None:
    """Raise one error that lists every problem, if there is any."""
    if problems:
        raise InputError("\n".join([heading, *(f"  - {p}" for p in problems), remedy]).rstrip())


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if error.name != module.partition(".")[0]:
            raise
        raise InputError(
            f"This needs eeg-latent's extra '{extra}', which is not installed. "
            f"Run: pip install '{EXTRAS[extra]}' (or, in a checkout, pip install '.[{extra}]')"
        ) from error
