"""All of params.yaml."""

from pathlib import Path
from typing import Any, Self

from pydantic import field_validator, model_validator

from eeglatent.config.data import Cleaning, Dataset, Epoching, Events, Scaling, Split
from eeglatent.config.learning import Compute, Evaluation, Registry, Report, Sweep, Training
from eeglatent.config.section import Section, option
from eeglatent.config.yaml_files import read_yaml
from eeglatent.records import require_format

FORMAT = 1


class Params(Section):
    """All sections of params.yaml."""

    format: int = option(FORMAT, "Version of this file's layout.")
    recipe: str = option(
        "quick", "The recipe that `init` used. It is only a tag on runs: changing it sets nothing."
    )
    dataset: Dataset = option(Dataset(), "Where the recordings are and how to read them.")
    events: Events = option(Events(), "What the events mean.")
    cleaning: Cleaning = option(Cleaning(), "What is done to each recording, in this order.")
    epochs: Epoching = option(Epoching(), "How epochs are cut.")
    split: Split = option(Split(), "Training, validation and test sets.")
    scaling: Scaling = option(Scaling(), "Scaling, fitted on the training set.")
    models: dict[str, dict[str, Any]] = option(
        {"a-cae": {}}, "The models to train, each with its settings.", min_length=1
    )
    training: Training = option(Training(), "Training, unless a model's `training` overrides it.")
    sweep: Sweep = option(Sweep(), "The Optuna search.")
    evaluation: Evaluation = option(Evaluation(), "Scores and controls.")
    report: Report = option(Report(), "Figures.")
    registry: Registry = option(Registry(), "Where the models are registered in MLflow.")
    compute: Compute = option(Compute(), "Where work runs. No stage reruns when this changes.")

    @field_validator("models", mode="before")
    @classmethod
    def _no_settings_means_defaults(cls, models: Any) -> Any:
        if isinstance(models, dict):
            return {name: settings or {} for name, settings in models.items()}
        return models

    @model_validator(mode="after")
    def _has_a_path(self) -> Self:
        if self.dataset.path is None and not self.dataset.is_generated:
            raise ValueError(
                f"the dataset '{self.dataset.name}' needs recordings. "
                "Give `eeglatent init` --data PATH, or set dataset.path."
            )
        return self


def read_params(path: Path) -> Params:
    """Read and validate a params.yaml."""
    values = read_yaml(path)
    if isinstance(values.get("format"), int):
        require_format(path, values["format"], FORMAT)
    return Params.parse(values, path)
