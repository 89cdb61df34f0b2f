"""Parameters for training, sweeping and reporting."""

import re
from typing import Any, Literal, Self

from pydantic import model_validator

from eeglatent.config.data import Names
from eeglatent.config.evaluation import Evaluation as Evaluation
from eeglatent.config.evaluation import LatentClassifier as LatentClassifier
from eeglatent.config.evaluation import RegionTable as RegionTable
from eeglatent.config.section import Section, option

MODEL_NAME_PATTERN = r"\w[\w.-]{0,99}"


class Training(Section):
    """How a network is trained by gradient."""

    max_epochs: int = option(
        100, "The largest number of training epochs; 0 leaves the weights untrained.", ge=0
    )
    steps_per_epoch: int | None = option(
        None, "The largest number of steps in a training epoch; null for all data.", ge=1
    )
    batch_size: int = option(64, "EEG epochs in a batch.", ge=1)
    crop_s: float | None = option(None, "Train on random stretches this long.", gt=0)
    optimiser: Literal["adam", "adamw", "sgd", "rmsprop"] = option(
        "adam", "The optimiser: adam, adamw, sgd or rmsprop."
    )
    learning_rate: float = option(5e-4, "Initial learning rate.", gt=0)
    weight_decay: float = option(1e-5, "Weight decay.", ge=0)
    plateau_patience: int | None = option(
        3,
        "Lower the learning rate after this many training epochs with no better validation loss.",
        ge=1,
    )
    plateau_factor: float = option(
        0.5, "The factor by which the learning rate is lowered on a plateau.", gt=0, lt=1
    )
    stop_patience: int | None = option(
        7, "Stop after this many training epochs with no better validation loss.", ge=1
    )
    pairs: int = option(
        8,
        "Augmentation: how many averages with another epoch are added for each epoch.",
        ge=0,
        le=64,
    )
    pair_within: Names = option(
        ["recording"], "Columns in which the two epochs of an averaged pair must agree."
    )
    device: Literal["auto", "cpu", "cuda", "mps"] = option(
        "auto", "Where to train: auto, cpu, cuda or mps."
    )
    devices: int = option(1, "GPUs, or CPU processes, that train one model together.", ge=1)
    precision: Literal["32", "bf16-mixed", "16-mixed"] = option(
        "32", "Floating-point precision in training: 32, bf16-mixed or 16-mixed."
    )
    seed: int = option(0, "Seed of the weights and the batches.", ge=0)

    @model_validator(mode="before")
    @classmethod
    def _precision_is_text(cls, values: Any) -> Any:
        if isinstance(values, dict) and values.get("precision") == 32:
            return {**values, "precision": "32"}
        return values


class Dimension(Section):
    """The values that a sweep may draw for one setting."""

    choices: list[Any] = option([], "The values to choose from.")
    low: int | float | None = option(None, "The lower end of a range, in place of `choices`.")
    high: int | float | None = option(
        None, "The upper end of the range. Two integers give integers."
    )
    log: bool = option(False, "Draw from the range on a logarithmic scale.")
    models: Names = option(["*"], "Only for models that match one of these wildcards.")

    @model_validator(mode="after")
    def _choices_or_range(self) -> Self:
        if self.choices and self.low is None and self.high is None:
            if any(isinstance(choice, list | dict) for choice in self.choices):
                raise ValueError("each choice should be a number or a word.")
            return self
        if self.choices or self.low is None or self.high is None or self.low > self.high:
            raise ValueError("give either `choices`, or `low` and a `high` above it.")
        if self.log and self.low <= 0:
            raise ValueError("a logarithmic range must start above 0.")
        return self


Objective = Literal["probe", "ari", "nmi", "consistency", "reconstruction"]


class Sweep(Section):
    """The Optuna search over models and their settings."""

    trials: int = option(0, "The total number of sweep trials; 0 runs no sweep.", ge=0)
    objective: Objective = option(
        "probe",
        "What to maximise: probe, ari or nmi; or, without labels, consistency or reconstruction.",
    )
    sampler: Literal["tpe", "grid"] = option(
        "tpe", "How settings are drawn: tpe, or grid for every combination in turn."
    )
    max_epochs: int = option(20, "The largest number of training epochs in a sweep trial.", ge=1)
    startup_trials: int = option(5, "Trials before TPE and pruning set in.", ge=1)
    start_with: Names = option([], "Models tried first, at their defaults; empty for the first.")
    storage: str | None = option(None, "Optuna storage URL; null for optuna.db in the study.")
    seed: int = option(0, "Seed of the sampler.", ge=0)
    space: dict[str, Dimension] = option(
        {},
        "What to search: `model`, model settings and training keys. Each applies to the models "
        "that have it.",
    )


class Report(Section):
    """The figures of the report."""

    projections: list[Literal["tsne", "umap", "umap-learn"]] = option(
        ["tsne", "umap"], "Maps of the embeddings: tsne, umap or both. umap-learn means umap."
    )
    max_points: int = option(
        1500, "The largest number of epochs on a map of the embeddings.", ge=10
    )


class Registry(Section):
    """Where the models are registered in MLflow."""

    name: str = option(
        "eeg-encoder", "The registered model. Give each study on a shared server its own."
    )

    @model_validator(mode="after")
    def _is_a_name(self) -> Self:
        if not re.fullmatch(MODEL_NAME_PATTERN, self.name):
            raise ValueError(
                "name should be up to 100 letters, digits, dots, dashes or underscores, such as "
                f"sleep-encoder; found {self.name!r:.60}."
            )
        return self


class Compute(Section):
    """Where the work runs."""

    workers: int | None = option(
        None,
        "Local processes; null for as many as fit, and for sweep trials one for each GPU.",
        ge=1,
    )
    scheduler: str | None = option(
        None, "Address of a Dask scheduler, to use in place of local processes."
    )
