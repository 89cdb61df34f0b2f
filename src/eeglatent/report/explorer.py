"""The data and the scripts of the page's interactive map of the embeddings."""

import importlib.resources
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eeglatent.config.learning import Report
from eeglatent.epochs.design import as_numbers
from eeglatent.plotting import COLOURS
from eeglatent.projections import NAMES, PrincipalComponents, project

#: A browser redraws this many points in about a second.
MAX_POINTS = 12_000
MAX_TEXT = 120


def explorer_data(
    table: pd.DataFrame,
    z: np.ndarray,
    axes: PrincipalComponents,
    labels: list[str],
    settings: Report,
    numeric: Collection[str] = (),
) -> dict[str, Any] | None:
    """Gather what explorer.js draws, for at most MAX_POINTS epochs.

    Parameters
    ----------
    table
        A row for each embedding, with its labels, recording and onset.
    z
        Embeddings, (epochs, dimensions).
    axes
        Their principal components.
    labels
        The columns of `table` to colour by, besides subject, session, recording and set.
    numeric
        Those of them that are numbers, which are coloured on a scale.

    Returns
    -------
    Plain data for JSON, or None if the embeddings span fewer than two dimensions.
    """
    if axes.scores.shape[1] < 2:
        return None
    rows = np.sort(np.random.default_rng(0).permutation(len(z))[:MAX_POINTS])
    table, maps = table.iloc[rows], []
    # t-SNE is much the slower on every epoch, so it serves only where UMAP is not asked for.
    method = min(settings.projections, key=lambda name: name == "tsne", default=None)
    if method and (points := project(z[rows], method)) is not None:
        maps.append(_map(NAMES[method], [f"{NAMES[method]} {n}" for n in (1, 2)], points))
    for first in range(1, axes.scores.shape[1], 2):
        titles = [f"Principal axis {n}" for n in (first, first + 1)]
        points = axes.scores[rows, first - 1 : first + 1]
        maps.append(_map(f"Principal axes {first} and {first + 1}", titles, points))
    return {
        "maps": maps,
        "columns": [
            _column(name, table[name], name in numeric)
            for name in dict.fromkeys([*labels, "subject", "session", "recording", "part"])
        ],
        "onsets": table.onset_s.round(2).tolist(),
        "colours": COLOURS,
    }


def _map(name: str, titles: list[str], points: np.ndarray) -> dict[str, Any]:
    """Describe one map, with its points scaled into -1 to 1 and rounded to keep the page small."""
    x, y = (points / (np.abs(points).max() or 1)).astype(float).round(4).T.tolist()
    return {"name": name, "titles": titles, "x": x, "y": y}


def _column(name: str, values: pd.Series, is_numeric: bool) -> dict[str, Any]:
    """Encode a column as its distinct values and each epoch's index into them; -1 for none."""
    if is_numeric:
        codes, numbers = pd.factorize(as_numbers(values), sort=True)
        texts = [f"{number:.10g}" for number in numbers]
    else:
        codes, names = pd.factorize(values, sort=True)
        texts = [t if len(t) <= MAX_TEXT else f"…{t[-MAX_TEXT:]}" for t in map(str, names)]
    return {"name": name, "values": texts, "codes": codes.tolist(), "isNumeric": is_numeric}


def scripts() -> list[str]:
    """Return the source of plotly.js, as the plotly package ships it, and of explorer.js."""
    library = importlib.resources.files("plotly") / "package_data" / "plotly.min.js"
    return [library.read_text("utf-8"), Path(__file__).with_name("explorer.js").read_text("utf-8")]
