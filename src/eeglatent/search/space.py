"""The conditional search space: from a trial's draws to a model with its settings."""

import fnmatch
import itertools
from typing import Any

import optuna

from eeglatent.config.learning import Dimension, Training
from eeglatent.errors import InputError, raise_together, suggestion
from eeglatent.models import MODELS, model_class, model_names

Space = dict[str, Dimension]


def model_choices(space: Space) -> list[str]:
    """Return the names of the models that the space chooses among."""
    return [str(model) for model in space["model"].choices] if "model" in space else []


def check_space(space: Space) -> None:
    """Raise an InputError that lists every unknown model and setting in the space."""
    models = model_choices(space)
    problems = [] if models else ["`model` needs `choices`, such as {choices: [a-cae]}."]
    classes, names = list(MODELS.values()), model_names()
    problems += [f"no model '{m}'. {suggestion(m, names)}" for m in models if m not in names]
    for model in filter(names.__contains__, models):
        try:
            classes.append(model_class(model, "model"))
        except InputError as error:
            problems.append(str(error))
    known = {
        "model",
        *Training.model_fields,
        *(key for m in classes for key in m.model_fields),
    }
    known -= {"training", "devices", "device"}
    problems += [
        f"no setting '{key}'. {suggestion(key, sorted(known))}" for key in space if key not in known
    ]
    raise_together("params.yaml: sweep.space needs correcting.", problems)


def dimensions_for(model: str, space: Space) -> Space:
    """Return the dimensions that apply to a model.

    One applies if the model or its training has such a setting, and its `models` allows the model.
    """
    return {
        key: dimension
        for key, dimension in space.items()
        if key in model_class(model).model_fields or key in Training.model_fields
        if any(fnmatch.fnmatchcase(model, wildcard) for wildcard in dimension.models)
    }


def draw(trial: optuna.Trial, space: Space) -> dict[str, Any]:
    """Have the trial choose a model, and then that model's settings. Returns all its parameters."""
    model = str(trial.suggest_categorical("model", model_choices(space)))
    for key, dimension in dimensions_for(model, space).items():
        low, high = dimension.low, dimension.high
        if low is None or high is None:
            trial.suggest_categorical(key, dimension.choices)
        elif isinstance(low, int) and isinstance(high, int):
            trial.suggest_int(key, low, high, log=dimension.log)
        else:
            trial.suggest_float(key, low, high, log=dimension.log)
    return trial.params


def as_settings(drawn: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Turn a trial's parameters into a model's name and its settings, as in params.yaml."""
    model = drawn["model"]
    model_settings = {
        key: value for key, value in drawn.items() if key in model_class(model).model_fields
    }
    training = {
        key: value for key, value in drawn.items() if key not in model_settings and key != "model"
    }
    return model, {**model_settings, "training": training}


def paper_settings(model: str, space: Space) -> dict[str, Any]:
    """Return trial parameters for a model's defaults, as far as they lie in the space."""
    settings = model_class(model)()
    defaults = {**Training().plain(), **settings.training, **settings.plain()}
    inside = {
        key: defaults[key]
        for key, dimension in dimensions_for(model, space).items()
        if _contains(dimension, defaults[key])
    }
    return {"model": model, **inside}


def grid(space: Space) -> list[dict[str, Any]]:
    """Return every combination of the choices. Ranges are left to be drawn at random."""
    points = []
    for model in model_choices(space):
        axes = {key: d.choices for key, d in dimensions_for(model, space).items() if d.choices}
        for values in itertools.product(*axes.values()):
            points.append({"model": model, **dict(zip(axes, values, strict=True))})
    return points


def _contains(dimension: Dimension, value: Any) -> bool:
    """Return whether a value is among a dimension's choices, or within its range."""
    if dimension.low is None or dimension.high is None:
        return value in dimension.choices
    return isinstance(value, int | float) and dimension.low <= value <= dimension.high
