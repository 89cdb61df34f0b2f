"""The figures of one model."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from eeglatent.plotting import COLOURS, GREY, SIZE, figure
from eeglatent.report.figures.metrics import Metric
from eeglatent.report.figures.pictures import Picture
from eeglatent.report.figures.predictions import draw_predictions
from eeglatent.verdicts.results import Results

#: The axis of the masking figure spans at least this much each way, so that noise looks small.
MASKING_NOISE = 0.05
MARGINS = {"left": 0.17, "right": 0.97, "bottom": 0.14, "top": 0.92}
#: A larger confusion matrix has a colour bar in place of a number in each cell.
MAX_ANNOTATED_CLASSES = 6
CONFUSION_MARGINS = {"left": 0.3, "right": 0.88, "bottom": 0.28, "top": 0.92}


def draw_model(folder: Path, name: str, results: Results) -> Iterator[Picture]:
    """Draw a model's predictions, training curves and reconstruction into `folder`."""
    if len(confusion := results.of_model("confusion", name)):
        for label, counts in confusion.groupby("label", sort=False):
            path = folder / f"confusion-{label}.png"
            draw_confusion(path, counts, f"{name}: {label}")
            yield Picture(
                path,
                f"Confusion matrix of the linear probe on {label}, as shares of each true class.",
            )
    if len(predictions := results.of_model("predictions", name)):
        for label, rows in predictions.groupby("label", sort=False):
            yield draw_predictions(folder / f"predictions-{label}.png", rows, name, label)
    curves = results.of_model("curves", name).dropna(axis=1)
    if len(curves) and "learning_rate" in curves:
        path = folder / "loss.png"
        _draw_training_curves(path, curves, name)
        yield Picture(path, "Mean loss and learning rate in each training epoch.")
    if len(traces := results.of_model("traces", name)):
        path = folder / "reconstruction.png"
        draw_traces(path, traces, name)
        yield Picture(path, "One validation epoch, and its reconstruction.")


def draw_confusion(path: Path, counts: pd.DataFrame, title: str) -> None:
    """Draw a confusion matrix as shares of each true class, from rows of true, predicted, count."""
    matrix = counts.pivot(index="true", columns="predicted", values="count")
    shares = matrix.to_numpy() / np.maximum(matrix.to_numpy().sum(axis=1, keepdims=True), 1)
    names = [f"{name:.16}" for name in matrix.index]
    with figure(path, margins=CONFUSION_MARGINS) as axes:
        image = axes.imshow(shares, vmin=0, vmax=1)
        axes.set_xticks(range(len(names)), names, rotation=30, ha="right")
        axes.set_yticks(range(len(names)), names)
        axes.set(xlabel="Predicted", ylabel="True", title=title)
        if len(names) > MAX_ANNOTATED_CLASSES:
            axes.figure.colorbar(image, label="Share of the true class")
            return
        for (row, column), share in np.ndenumerate(shares):
            colour = "white" if share < 0.55 else "black"
            axes.text(column, row, f"{share:.2f}", ha="center", va="center", color=colour, size=9)


def _draw_training_curves(path: Path, curves: pd.DataFrame, name: str) -> None:
    """Draw the training and validation loss, and below them the learning rate."""
    with figure(path, 2, 1, margins=MARGINS, sharex=True, height_ratios=[3, 1.3]) as (loss, rate):
        loss.plot(curves.training_epoch, curves.train_loss, ".-", label="training")
        loss.plot(curves.training_epoch, curves.validation_loss, ".--", label="validation")
        loss.set(ylabel="Loss", title=name)
        loss.legend()
        rate.step(curves.training_epoch, curves.learning_rate, where="mid", color=GREY)
        rate.set(xlabel="Training epoch", ylabel="Rate", ylim=(0, 1.2 * curves.learning_rate.max()))
        rate.xaxis.get_major_locator().set_params(integer=True)


def draw_traces(path: Path, traces: pd.DataFrame, name: str) -> None:
    """Draw a signal and its reconstruction, with a panel for each channel."""
    channels = traces.groupby("channel", sort=False)
    margins = MARGINS | {"bottom": 0.22}
    with figure(path, len(channels), 1, margins=margins, sharex=True, squeeze=False) as grid:
        for axes, (channel, trace) in zip(grid[:, 0], channels, strict=True):
            axes.plot(trace.time_s, trace.original, color=GREY, linewidth=0.9, label="original")
            axes.plot(trace.time_s, trace.rebuilt, linewidth=0.9, label="reconstruction")
            axes.set_ylabel(f"{channel}\n(scaled)")
        grid[0, 0].set_title(name)
        grid[-1, 0].set_xlabel("Time (s)")
        grid[0, 0].figure.legend(handles=grid[0, 0].lines, loc="lower center", ncols=2)


def draw_masking(path: Path, masking: pd.DataFrame, name: str, metric: Metric) -> None:
    """Draw a bar for each mask, as long as the score that it costs."""
    colours = [COLOURS[("band", "region", "time").index(kind)] for kind in masking.kind]
    with figure(path, size=(SIZE[0], max(SIZE[1], 0.8 + 0.2 * len(masking)))) as axes:
        axes.barh(masking.kind + ": " + masking.masked, masking.lost, color=colours)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.invert_yaxis()
        left, right = axes.get_xlim()
        axes.set_xlim(min(left, -MASKING_NOISE), max(right, MASKING_NOISE))
        axes.locator_params(axis="x", nbins=4)
        axes.set(xlabel=f"{metric.name} lost when masked", title=name)
