"""Writes docs/parameters.md from the descriptions of the parameters."""

import json
from collections.abc import Iterator
from pathlib import Path

from pydantic.fields import FieldInfo

from eeglatent.config.data import Rule, Simulation
from eeglatent.config.learning import Dimension, LatentClassifier, RegionTable
from eeglatent.config.params import Params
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
INTRODUCTION = """# Parameters

`params.yaml` is the only file of a study that you edit; `dvc repro` then reruns the stages that
use what changed. The defaults below are the thesis's, except that epochs are cut and not padded,
and that PyPREP and ICA fit on part of a long recording. `eeglatent init` lays a recipe and a
dataset description over them and writes every value out. An unknown key or a value out of range
stops the run at its first stage.

`--recipe FILE.yaml` takes a recipe of your own: any part of `params.yaml`, and optionally `when`,
which holds changes by dataset name or by the description's `paradigm` (`imagery`, `erp`, `ssvep`).

This page is written by `python docs/render_parameters.py`.
"""


def sections() -> dict[str, type[Section]]:
    top = {
        key: type(field.default)
        for key, field in Params.model_fields.items()
        if isinstance(field.default, Section)
    }
    order = list(top)
    return dict(sorted((top | NESTED).items(), key=lambda item: order.index(item[0].split(".")[0])))


def table(fields: dict[str, FieldInfo]) -> Iterator[str]:
    yield "| Key | Default | Meaning |\n|---|---|---|"
    for key, field in fields.items():
        default = "" if isinstance(field.default, Section) else f"`{json.dumps(field.default)}`"
        yield f"| `{key}` | {default} | {field.description} |"


def model_settings() -> Iterator[str]:
    yield "\n## `models.<name>`\n\n| Key | Default | Models | Meaning |\n|---|---|---|---|"
    users: dict[tuple[str, str, str | None], list[str]] = {}
    for model, settings in MODELS.items():
        for key, value in settings().plain().items():
            meaning = settings.model_fields[key].description
            users.setdefault((key, json.dumps(value), meaning), []).append(model)
    for (key, default, meaning), models in sorted(users.items(), key=lambda item: item[0][0]):
        yield f"| `{key}` | `{default}` | {', '.join(models)} | {meaning} |"


def render() -> str:
    lines = [INTRODUCTION, *table(Params.model_fields)]
    for name, section in sections().items():
        lines += [f"\n## `{name}`\n", *table(section.model_fields)]
    return "\n".join([*lines, *model_settings()]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
