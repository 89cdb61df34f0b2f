"""The look that all figures share. No pyplot, so no window and no global state."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from eeglatent.files import atomic
from eeglatent.terminal import quietly

#: Okabe and Ito's colours, which stay apart under the common forms of colour blindness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
GREY = "#8a8a8a"
MARKERS = "o^sDvP"

STYLE = {
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "font.size": 10,
    "image.cmap": "cividis",
    "legend.frameon": False,
    "legend.fontsize": "small",
    "text.parse_math": False,  # a label with $ in it is still text
}


@contextmanager
def figure(
    path: Path, rows: int = 1, columns: int = 1, size: tuple[float, float] = (5, 3.4), **grid: Any
) -> Iterator[Any]:
    """Yield axes, as `subplots` gives them, and then save their figure as a PNG."""
    with mpl.rc_context(STYLE), quietly("matplotlib"):
        canvas = Figure(figsize=size, dpi=110, layout="constrained")
        yield canvas.subplots(rows, columns, **grid)
        with atomic(path) as scratch:
            # `savefig` would draw it twice.
            FigureCanvasAgg(canvas).print_png(scratch, metadata={"Software": None})


def style_of(number: int) -> dict[str, str]:
    """Colour and marker of a class; the marker changes when the colours run out."""
    turn, colour = divmod(number, len(COLOURS))
    return {"color": COLOURS[colour], "marker": MARKERS[turn % len(MARKERS)]}
