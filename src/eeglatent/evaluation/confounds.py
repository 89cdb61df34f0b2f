"""What is no EEG at all, and could still give a label away: time and padding."""

import dataclasses
from collections.abc import Collection

import numpy as np
import pandas as pd

from eeglatent.epochs.design import Design
from eeglatent.epochs.rows import ranks_in
from eeglatent.epochs.splitting import TRAIN
from eeglatent.evaluation.probe import standardise
from eeglatent.evaluation.protocols import POOLED, restricted
from eeglatent.evaluation.questions import Exam, Question, can_ask
from eeglatent.evaluation.scoring import Score, score_features

TIME, PADDING = "time alone", "padding alone"
#: Drift is slow: the time control has this many half waves over a recording, and no finer ones.
HALF_WAVES = 4
#: A class comes first if it precedes this share of the others, in this share of the recordings.
ALWAYS = 0.9


def confound_scores(exam: Exam, only: Collection[str] | None = None) -> list[Score]:
    store, scores = exam.store, []
    asked = {name: label for name, label in exam.labels.items() if name in store.labels}
    for name, label in asked.items():
        scores += _time_scores(exam, name, label, only)
    if store.is_padded:
        lengths = pd.get_dummies(store.table.n_samples).to_numpy(dtype=np.float32)
        z = standardise(lengths, store.rows(TRAIN))
        scores += score_features(
            z, PADDING, "confound", dataclasses.replace(exam, labels=asked), only
        )
    return scores


def _time_scores(
    exam: Exam, name: str, label: Question, only: Collection[str] | None
) -> list[Score]:
    """One course of time for all recordings, or each recording's own if that tells more."""
    if (timed := _places(exam.store.design, label)) is None:
        return []
    places, containers = timed
    waves = np.cos(np.pi * places[:, None] * np.arange(1, HALF_WAVES + 1))
    z = standardise(np.nan_to_num(waves).round(12), exam.store.rows(TRAIN))

    def scored(asked: Question) -> list[Score]:
        return score_features(
            z, TIME, "confound", dataclasses.replace(exam, labels={name: asked}), only
        )

    scores = scored(label)
    inside = [
        fold
        for number in np.unique(containers)
        for fold in restricted(label.folds[POOLED], containers == number)
    ]
    if can_ask(label.y, inside):
        own = scored(dataclasses.replace(label, folds={POOLED: inside}))
        scores[0] = min(scores[0], *own, key=lambda score: (score.p, -score.accuracy))
    return scores


def fixed_place(design: Design, label: Question) -> str | None:
    """Words for a class that always comes first or last, if there is one."""
    if (timed := _places(design, label)) is None:
        return None
    rows = pd.DataFrame({"y": label.y, "place": timed[0], "container": timed[1]})
    rows = rows[rows.y >= 0]
    rows["rank"] = rows.groupby("container").place.rank()
    own = rows.groupby(["y", "container"])["rank"].agg(["mean", "size"])
    others = rows.groupby("container").size().reindex(own.index, level="container") - own["size"]
    lateness = (own["mean"] - (own["size"] + 1) / 2) / others.where(others > 0)
    for word, share in [("first", 1 - lateness), ("last", lateness)]:
        for number, seen in share.groupby("y"):
            if seen.notna().mean() >= 0.5 and (seen.dropna() >= ALWAYS).mean() >= ALWAYS:
                return f"'{label.names[number]}' always comes {word}"
    return None


def _places(design: Design, label: Question) -> tuple[np.ndarray, np.ndarray] | None:
    """From 0 to 1, each trial's place in its recording, or each recording's among its subject's;
    and those recordings or subjects. None where time has no order."""
    if label.level.name == "subject":
        return None
    if not label.level.is_of_recordings:
        containers, times = design.groups("recording"), design.groups("trial")
    elif np.isnan(design.order[label.y >= 0]).mean() <= 0.5:
        containers, times = design.groups("subject"), design.order
    else:
        return None
    places, counts = ranks_in(np.nan_to_num(times), containers)
    return np.where(np.isnan(times), np.nan, (places + 0.5) / counts), containers
