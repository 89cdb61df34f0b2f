"""Dataset descriptions and recipes, and how the two make a params.yaml."""

from pathlib import Path
from typing import Any

from eeglatent.config.yaml_files import read_yaml
from eeglatent.errors import InputError, suggestion

Values = dict[str, Any]

FOLDER = Path(__file__).parent
#: Mappings that a later preset replaces, where others are merged key by key.
REPLACED_WHOLE = {"models", "space", "transfer"}


def preset_names(kind: str) -> list[str]:
    """The packaged "datasets" or "recipes"."""
    return sorted(path.stem for path in (FOLDER / kind).glob("*.yaml"))


def read_description(name: str) -> Values:
    """A packaged dataset description, a user's YAML file, or `moabb:<Class>`."""
    if name.startswith("moabb:"):
        return {"dataset": {"name": name, "reader": "moabb"}}
    values = _read_preset("datasets", name)
    dataset = values.setdefault("dataset", {})
    if isinstance(dataset, dict):
        dataset.setdefault("name", Path(name).stem)
        if isinstance(dataset.get("path"), str):
            dataset["path"] = str(
                (Path(name).parent / Path(dataset["path"]).expanduser()).resolve()
            )
    return values


def read_recipe(name: str) -> Values:
    return {"recipe": Path(name).stem, **_read_preset("recipes", name)}


def combine(recipe: Values, description: Values) -> Values:
    """The recipe, under the description, under what the recipe says of this kind of data.

    A description may name its `paradigm`. A recipe's `when` holds changes by paradigm and by
    dataset name.
    """
    recipe, description = dict(recipe), dict(description)
    special = recipe.pop("when", {})
    paradigm = description.pop("paradigm", None)
    values = merge(recipe, description)
    dataset = values.get("dataset")
    for kind in (paradigm, dataset.get("name") if isinstance(dataset, dict) else None):
        values = merge(values, special.get(kind, {}))
    return values


def merge(under: Values, over: Values) -> Values:
    merged = dict(under)
    for key, value in over.items():
        both_map = isinstance(value, dict) and isinstance(under.get(key), dict)
        merged[key] = merge(under[key], value) if both_map and key not in REPLACED_WHOLE else value
    return merged


def _read_preset(kind: str, name: str) -> Values:
    if name.lower().endswith((".yaml", ".yml")):
        return read_yaml(Path(name))
    known = preset_names(kind)
    if name not in known:
        raise InputError(
            f"'{name}' is not one of the {kind}. {suggestion(name, known)} "
            "A file of your own must end in .yaml."
        )
    return read_yaml(FOLDER / kind / f"{name}.yaml")
