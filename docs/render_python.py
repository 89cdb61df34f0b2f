"""Write docs/python.md from the docstrings of the public Python interface."""

import inspect
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import eeglatent
from eeglatent import models
from eeglatent.decoder.live import LiveDecoder

PAGE = Path(__file__).with_name("python.md")
#: Methods that only scikit-learn or eeg-latent itself calls.
INTERNAL = re.compile(r"_.*|from_record|set_\w+_request")
INTRODUCTION = """# The Python interface

| To do this | Use | Example |
|---|---|---|
| Embed recordings with a study's encoder | [`load_encoder`](#load_encoder) | [Embeddings][1] |
| Predict a label with a study's decoder | [`load_decoder`](#load_decoder) | [Predictions][2] |
| Fit a model without a study | [`Encoder`](#encoder), [`Decoder`](#decoder) | [scikit-learn][3] |
| Make a study from MNE objects | [`create_study`](#create_study) | [Loaded recordings][4] |

[1]: predicting.md#embeddings
[2]: predicting.md#predictions
[3]: predicting.md#without-a-study-in-scikit-learn
[4]: your-data.md#recordings-loaded-in-python

This page is written from the docstrings by `python docs/render_python.py`.
"""


def public_objects() -> Iterator[tuple[str | None, Any]]:
    """Yield each function and class of the page, with the module to import it from, if any."""
    for name in eeglatent.__all__:
        yield "eeglatent", getattr(eeglatent, name)
    yield None, LiveDecoder
    yield "eeglatent.models", models.build
    yield "eeglatent.models", models.model_names


def signature(name: str, function: Callable[..., Any]) -> str:
    """Return a call with its defaults. The types are in the docstring."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return f"`{name}{inspect.Signature(parameters)}`"


def as_markdown(docstring: str) -> str:
    """Turn a docstring in numpy's style into Markdown, with a list for each of its sections."""
    text, *sections = re.split(r"\n\n(\w+)\n-+\n", docstring.replace("``", "`"))
    lines = [text]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        lines.append(f"\n**{title}**\n")
        for head, description in re.findall(r"(?m)^(\S.*)((?:\n +.*)*)", body):
            name, _, kind = head.partition(" : ")
            item = f"- `{name}` ({kind})" if kind else f"- `{name}`"
            lines.append(f"{item}: {' '.join(description.split())}" if description else item)
    return "\n".join(lines)


def entry(name: str, target: Any) -> Iterator[str]:
    """Yield the paragraphs for a function, or for a class and the methods that it defines."""
    if not target.__doc__:
        raise ValueError(f"{name} is public, and needs a docstring.")
    is_class = inspect.isclass(target)
    if not (is_class and issubclass(target, Exception)):
        yield signature(name, target)
    yield as_markdown(inspect.cleandoc(target.__doc__))
    if is_class:
        for member in vars(target):
            if not INTERNAL.fullmatch(member) and callable(method := getattr(target, member)):
                yield f"### {name}.{member}"
                yield from entry(member, method)


def render() -> str:
    """Return the text of the page."""
    paragraphs = [INTRODUCTION.rstrip()]
    for module, target in public_objects():
        paragraphs.append(f"## {target.__name__}")
        if module:
            paragraphs.append(f"`from {module} import {target.__name__}`")
        paragraphs += entry(target.__name__, target)
    return "\n\n".join(paragraphs) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
