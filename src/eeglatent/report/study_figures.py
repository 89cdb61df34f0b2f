"""Figures about the study as a whole: scores beside controls, and each recording's quality."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.patches import Circle

from eeglatent.plotting import COLOURS, GREY, figure

KINDS = {
    "encoder": ("trained", COLOURS[0], "o"),
    "classical": ("classical", COLOURS[2], "s"),
    "frontal": ("frontal only", COLOURS[3], "D"),
    "confound": ("no EEG", COLOURS[5], "^"),
}
MAX_COMPONENTS = 3


def draw_controls(path: Path, scores: pd.DataFrame, title: str) -> None:
    """One label under one protocol: each model, itself untrained, and every other control."""
    shown = pd.concat([scores[scores.kind == kind] for kind in KINDS], ignore_index=True)
    with figure(path, size=(5.2, 1.7 + 0.21 * len(shown))) as axes:
        for kind, rows in shown.groupby("kind", sort=False):
            name, colour, marker = KINDS[str(kind)]
            axes.hlines(rows.index, rows.low, rows.high, color=colour, linewidth=1)
            axes.plot(rows.accuracy, rows.index, marker, color=colour, label=name, clip_on=False)
        place = {name: row for row, name in shown.features[shown.kind == "encoder"].items()}
        for kind, name, marker in [
            ("untrained", "untrained", "o"),
            ("cut", "cut to one length", "x"),
        ]:
            rows = scores[(scores.kind == kind) & scores.features.isin(place)]
            if len(rows):
                at = rows.features.map(place)
                axes.plot(rows.accuracy, at, marker, color="black", fillstyle="none", label=name)
        axes.axvline(shown.chance.median(), color=GREY, linestyle="--", label="chance")
        axes.set_yticks(shown.index, shown.features)
        axes.set(xlabel="Balanced accuracy, 95% interval", title=title, xlim=(0, 1))
        axes.set_ylim(len(shown) - 0.4, -0.6)
        axes.figure.legend(
            loc="outside lower center", ncols=4, columnspacing=0.8, handletextpad=0.2
        )


def draw_quality(path: Path, record: dict[str, Any]) -> None:
    """Spectra before and after cleaning, bad channels on the scalp, and removed components."""
    places = {name: _flattened(xyz) for name, xyz in record["positions"].items()}
    components = record["removed_components"][:MAX_COMPONENTS] if places else []
    with figure(path, size=(5, 3.8 if places else 2.4)) as placeholder:
        canvas = placeholder.figure
        placeholder.remove()
        grid = canvas.add_gridspec(2 if places else 1, 1 + MAX_COMPONENTS)
        axes, spectrum = canvas.add_subplot(grid[0, :]), record["spectrum_db"]
        axes.plot(spectrum["hz"], spectrum["before"], "--", color=GREY, label="before")
        axes.plot(spectrum["hz"], spectrum["after"], label="after")
        axes.set(xlabel="Frequency (Hz)", ylabel="Power (dB)")
        axes.set_ylim(bottom=max(axes.get_ylim()[0], max(spectrum["before"]) - 70))
        axes.legend(ncols=2)
        if not places:
            return
        points = np.array(list(places.values()))
        is_bad = np.array([name in record["bad_channels"] for name in places])
        axes = _head(canvas.add_subplot(grid[1, 0]), f"{is_bad.sum()} bad")
        axes.plot(*points[~is_bad].T, ".", color=GREY, markersize=3)
        axes.plot(*points[is_bad].T, "X", color=COLOURS[5], markersize=6)
        for number, component in enumerate(components, start=1):
            axes = _head(
                canvas.add_subplot(grid[1, number]), f"ICA, r = {component['correlation']:.2f}"
            )
            by_name = dict(zip(record["channels"], component["pattern"], strict=True))
            weights = np.array([by_name[name] for name in places])
            limit = np.abs(weights).max()
            axes.scatter(*points.T, c=weights, s=30, cmap="PuOr", vmin=-limit, vmax=limit)


def _flattened(xyz: list[float]) -> np.ndarray:
    """Seen from above, at a distance from the centre that is the angle from the vertex."""
    x, y, z = np.subtract(xyz, (0, 0.015, 0.04))
    return (
        np.array([x, y]) / max(np.hypot(x, y), 1e-9) * np.arctan2(np.hypot(x, y), z) / (np.pi / 2)
    )


def _head(axes: Any, title: str) -> Any:
    axes.add_patch(Circle((0, 0), 1, fill=False, color="black", linewidth=0.7))
    axes.plot([-0.15, 0, 0.15], [0.99, 1.17, 0.99], color="black", linewidth=0.7)
    axes.set(xlim=(-1.4, 1.4), ylim=(-1.4, 1.4), aspect="equal")
    axes.set_title(title, fontsize="small")
    axes.axis("off")
    return axes
