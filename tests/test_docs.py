"""The manual's examples, as they are printed."""

import re
import sys
from pathlib import Path

import pytest
from studies import SIMULATION, TINY, edit, shell

from eeglatent.commands.describing import parse_description
from eeglatent.config.data import Simulation
from eeglatent.config.presets import merge
from eeglatent.config.study import Study
from eeglatent.config.yaml_files import read_yaml
from eeglatent.search.space import check_space
from eeglatent.sources.datasets.simulation import write_simulation

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    """Language and text of each block that no comment marks as needing more than this machine."""
    blocks = re.findall(
        r"(?ms)^(<!-- needs [^\n]*\n)?```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8")
    )
    return [(language, text) for needs, language, text in blocks if not needs]


def test_links_lead_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
        ):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8").lower())
                assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_yaml_examples_are_valid(tmp_path):
    texts = [text for page in PAGES for language, text in examples(page) if language == "yaml"]
    assert len(texts) >= 3
    for text in texts:
        (tmp_path / "example.yaml").write_text(text, encoding="utf-8")
        values = merge({"dataset": {"path": "."}}, read_yaml(tmp_path / "example.yaml"))
        if (sweep := parse_description(values, text).sweep).trials:
            check_space(sweep.space)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="the examples are run by bash")
def test_commands_and_python_examples_run(tmp_path):
    """In one study, which is made smaller once `init` has written it. A repeat is run once."""
    write_simulation(
        Simulation(**SIMULATION | {"subjects": 2, "trials": 45}), tmp_path / "recordings"
    )
    folder, done = tmp_path, set()
    first = ROOT / "docs/your-data.md"
    for language, text in [example for page in [first, *PAGES] for example in examples(page)]:
        steps = {"sh": re.split(r"\n| && ", text.strip()), "python": [text]}.get(language, [])
        for step in (
            step.partition("  #")[0].strip() if language == "sh" else step for step in steps
        ):
            if step in done:
                continue
            done.add(step)
            if step.startswith("cd "):
                folder /= step.removeprefix("cd ")
                edit(Study(folder), TINY | {"models": {"concord": {}}})
            else:
                interpreter = "bash" if language == "sh" else sys.executable
                shell(folder, interpreter, "-c", step, HOME=str(tmp_path))
    assert (folder / "z.parquet").exists()
    assert len(done) > 12
