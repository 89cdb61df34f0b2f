"""Write docs/parameters.md from the descriptions of the parameters."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from eeglatent.commands.describing import parse_description
from eeglatent.config.data import Rule, Simulation
from eeglatent.config.learning import Dimension, LatentClassifier, RegionTable
from eeglatent.config.params import Params
from eeglatent.config.presets import combine, read_description, read_recipe
from eeglatent.config.section import Section
from eeglatent.models import MODELS

PAGE = Path(__file__).with_name("parameters.md")
NESTED: dict[str, type[Section]] = {
    "dataset.simulation": Simulation,
    "events.rules[]": Rule,
    "sweep.space.<name>": Dimension,
    "evaluation.latent_classifier": LatentClassifier,
    "evaluation.region_table": RegionTable,
}
#: Words for a new study's values that depend on the folder, or are too long for a table.
IN_WORDS = {
    "dataset.name": "the folder's name",
    "dataset.path": "`--data`",
    "models": "[see below](#modelsname)",
    "sweep.space": "see `params.yaml`",
}
INTRODUCTION = """# Parameters

`params.yaml` is the only file of a study that you edit. After a change, `dvc repro` runs the
stages that use it. An unknown key, or a value out of range, stops the run at its first stage. You
can also set any key when you make the study, as in `eeglatent init study --data FOLDER --set
epochs.length_s=4`.

**New study** is the value that `eeglatent init` writes for a folder of your own with the default
recipe, `quick`. `init` then fills in what it learns from your files, such as the layout, the
event rules, the mains frequency and the length of an epoch. Other recipes and known datasets set
other values.

**If left out** is the value that applies when `params.yaml` lacks the key. It is shown only where
it differs. It lets a study of an earlier release go on as it did.

`--recipe FILE.yaml` takes a recipe of your own. It may hold any part of `params.yaml`, and a
section `when`, with changes for a dataset's name or `paradigm` (`imagery`, `erp` or `ssvep`).

This page is written by `python docs/render_parameters.py`.
"""


def sections() -> dict[str, type[Section]]:
    """Return every section by its dotted name, in the order of params.yaml."""
    top = {
        key: type(field.default)
        for key, field in Params.model_fields.items()
        if isinstance(field.default, Section)
    }
    order = list(top)
    return dict(sorted((top | NESTED).items(), key=lambda item: order.index(item[0].split(".")[0])))


def new_study() -> dict[str, Any]:
    """Return the parameters that `init` starts from, before it has looked at any file."""
    values = combine(read_recipe("quick"), read_description("files"))
    values["dataset"]["path"] = "."
    return parse_description(values, "quick").plain()


def as_code(value: Any) -> str:
    return f"`{json.dumps(value)}`"


def table(prefix: str, section: type[Section], new_values: dict[str, Any]) -> Iterator[str]:
    """Yield the lines of one section's table."""
    yield "| Key | New study | If left out | Meaning |\n|---|---|---|---|"
    for key, field in section.model_fields.items():
        if isinstance(field.default, Section):
            yield f"| [`{key}`](#{key}) | | | {field.description} |"
            continue
        value = new_values.get(key, field.default)
        left_out = "" if value == field.default else as_code(field.default)
        shown = IN_WORDS.get(prefix + key, as_code(value))
        yield f"| `{key}` | {shown} | {left_out} | {field.description} |"


def model_tables(new_models: dict[str, dict[str, Any]]) -> Iterator[str]:
    """Yield a table of settings for each family of models."""
    yield "\n## `models.<name>`\n"
    yield "A new study trains these models, with these changes to their defaults:\n"
    for model, changes in new_models.items():
        yield f"- `{model}`" + (f": {as_code(changes)}" if changes else "")
    families: dict[str, list[str]] = {}
    for model, settings in MODELS.items():
        families.setdefault(settings.__module__.split(".")[2], []).append(model)
    for family, models in families.items():
        yield f"\n### {family.replace('_', '-')}\n\nModels: {', '.join(models)}.\n"
        yield "| Key | Default | Models | Meaning |\n|---|---|---|---|"
        rows: dict[str, dict[tuple[str, str | None], list[str]]] = {}
        for model in models:
            for key, value in MODELS[model]().plain().items():
                row = as_code(value), MODELS[model].model_fields[key].description
                rows.setdefault(key, {}).setdefault(row, []).append(model)
        for key, variants in rows.items():
            for (default, meaning), users in variants.items():
                names = "all" if users == models else ", ".join(users)
                yield f"| `{key}` | {default} | {names} | {meaning} |"


def render() -> str:
    """Return the text of the page."""
    values = new_study()
    lines = [INTRODUCTION, *table("", Params, values)]
    for name, section in sections().items():
        lines += [f"\n## `{name}`\n", *table(f"{name}.", section, values.get(name, {}))]
    return "\n".join([*lines, *model_tables(values["models"])]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
