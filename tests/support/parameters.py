"""The keys of params.yaml, and a product that ignores one of them."""

import runpy
from pathlib import Path

from eeglatent.models import MODELS

DOCS = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "render_parameters.py"))


def every_parameter():
    """Each name, with the classes that hold it."""
    holders = [*DOCS["sections"]().items(), *(("models", kind) for kind in MODELS.values())]
    found = {}
    for name, section in holders:
        for key in section.model_fields:
            found.setdefault(f"{name}.{key}", []).append(section)
    return found


def ignore(name, monkeypatch):
    """Whoever reads this parameter now gets its default."""
    key = name.rpartition(".")[2]

    def read(self, attribute):
        if attribute == key:
            return type(self).model_fields[key].default
        return object.__getattribute__(self, attribute)

    for section in every_parameter()[name]:
        monkeypatch.setattr(section, "__getattribute__", read)
