"""Predictions for raw recordings, as a table and as a figure."""

from pathlib import Path

import numpy as np
import pandas as pd

from eeglatent.decoder.predicting import Predictor
from eeglatent.decoder.tables import PREDICTED, prediction_table, probability_columns
from eeglatent.encoder.inputs import Recordings
from eeglatent.encoder.raw_files import join_tables, read_groups
from eeglatent.plotting import class_style, figure

#: Of one figure.
MAX_RECORDINGS, MAX_CLASSES = 12, 7


def predict_recordings(
    predictor: Predictor,
    recordings: Recordings,
    statistics: str,
    notes: list[str],
    verbose: bool = False,
) -> pd.DataFrame:
    """Clean, cut and predict recordings. Labels in them are reported, and never used.

    Returns
    -------
    DataFrame
        A row for each epoch: its metadata, `predicted`, and for classes a `p_<class>` each.
    """
    tables, outputs = [], []
    for group in read_groups(predictor.bundle, recordings, "Predicting" if verbose else None):
        names = group.table.recording.to_numpy()
        outputs.append(predictor.predict_group(group.signals, statistics, group.name, notes, names))
        tables.append(group.table)
    return prediction_table(join_tables(tables), np.concatenate(outputs), predictor.probe.classes)


def plot_over_time(table: pd.DataFrame, predictor: Predictor, path: Path) -> None:
    """Draw the predictions of the first `MAX_RECORDINGS` recordings against time, a panel each."""
    classes, shape = predictor.probe.classes, predictor.bundle.shape
    epoch_s = shape.n_times / shape.sfreq
    curves = {predictor.label: PREDICTED}
    if classes:
        columns = dict(zip(classes, probability_columns(classes), strict=True))
        likeliest = table[list(columns.values())].max().nlargest(MAX_CLASSES).index
        curves = {name: column for name, column in columns.items() if column in likeliest}
    recordings = list(table.groupby("recording", sort=False))[:MAX_RECORDINGS]
    size = (9.0, 0.8 + 1.5 * len(recordings))
    with figure(path, len(recordings), size=size, squeeze=False, sharey=True) as axes:
        for panel, (recording, rows) in zip(axes[:, 0], recordings, strict=True):
            times_s = rows.onset_s + rows.window * _window_step_s(predictor) + epoch_s / 2
            for number, (name, column) in enumerate(curves.items()):
                style = class_style(number) | {"markersize": 2.5, "linewidth": 0.8}
                panel.plot(times_s, rows[column], label=f" {name}", **style)
            panel.set_title(recording, loc="left")
            panel.set_ylabel("Probability" if classes else predictor.label)
        axes[-1, 0].set_xlabel("Time (s)")
        if classes:
            axes[0, 0].set_ylim(-0.03, 1.03)
            axes[0, 0].legend(title=predictor.label, loc="upper left", bbox_to_anchor=(1, 1))


def _window_step_s(predictor: Predictor) -> float:
    """Return the time between the windows of one epoch, which all carry that epoch's onset."""
    assert predictor.bundle.preparation_settings is not None
    epoching = predictor.bundle.preparation_settings.epochs
    return (epoching.window_s or 0.0) * (1 - epoching.window_overlap)
