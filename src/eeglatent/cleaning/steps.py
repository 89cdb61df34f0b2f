"""The words with which a quality record says that a step of cleaning was done.

They are stored, and so are part of the format.
"""

from collections.abc import Mapping
from typing import Any

NOTCH = "Notch at"
BAND = "Zero-phase band"
PYPREP = "PyPREP's robust reference"
SPARSE_TESTS = "PyPREP's tests, adapted"
INTERPOLATED = "Interpolated"
AVERAGED = "Referenced to the average"
ICA = "ICA with"


def said_of(quality: Mapping[str, Any], step: str) -> str | None:
    """The rest of the record's sentence on a step, or None if the step was not done."""
    sentences = (sentence for sentence in quality["steps"] if sentence.startswith(step))
    return next((sentence.removeprefix(step).strip(" .") for sentence in sentences), None)
