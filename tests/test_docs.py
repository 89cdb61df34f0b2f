"""The manual's examples, as they are printed."""

import os
import re
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from studies import NO_CLEANING, TINY, edit, run_stages, shell
from vendor_writers import write_edf

from eeglatent.commands.describing import parse_description
from eeglatent.config.presets import merge
from eeglatent.config.study import Study
from eeglatent.config.yaml_files import read_yaml
from eeglatent.models import architecture
from eeglatent.search.space import check_space
from eeglatent.terminal import console

ROOT = Path(__file__).parents[1]
README, TUTORIAL = ROOT / "README.md", ROOT / "docs/tutorial.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]
#: The folders that MNE makes for PhysioNet's files, below the one that `download` is given.
DOWNLOADED = "MNE-eegbci-data/files/eegmmidb/1.0.0"
SMALL = TINY | {"models": {"concord": {}}, "cleaning": NO_CLEANING, "epochs": {"length_s": 1}}
#: Runs the examples in one process, to import torch once. Each has its own names and settings.
RUN_EXAMPLES = """
import sys, sklearn
for example in sys.argv[1:]:
    with sklearn.config_context():
        exec(example, {"__name__": "__main__"})
"""


def examples(language, *pages):
    """The blocks in a language that no comment marks as needing more than this machine."""
    text = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    blocks = re.findall(r"(?ms)^(<!-- needs [^\n]*\n)?```(\w+)\n(.*?)^```", text)
    return [block for needs, kind, block in blocks if kind == language and not needs]


def commands(*pages):
    """The words of each command. A repeat is given once."""
    lines = [line for block in examples("sh", *pages) for line in block.splitlines()]
    return list(dict.fromkeys(tuple(shlex.split(line, comments=True)) for line in lines))


def lines_of(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def write_recording(path, seed, events):
    """Half a minute of noise on four channels, with ten of these events in a random order."""
    rng = np.random.default_rng(seed)
    channels = [(name, "uV", rng.normal(0, 15, 32 * 128)) for name in ("C3", "Cz", "C4", "Pz")]
    trials = [(1 + 2.5 * n, name) for n, name in enumerate(rng.permutation(np.resize(events, 10)))]
    path.parent.mkdir(parents=True, exist_ok=True)
    write_edf(path, channels, 32, trials)


@pytest.fixture
def follow(cli, tmp_path, monkeypatch):
    """Run commands in `tmp_path`, which is the home too. Entering a study makes it smaller."""
    monkeypatch.chdir(tmp_path)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))

    def run(command):
        program, *arguments = map(os.path.expanduser, command)
        if program == "cd":
            monkeypatch.chdir(*arguments)
            edit(Study(Path.cwd()), SMALL)
        elif program == "eeglatent":
            status, output, errors = cli(*arguments)
            assert status == 0, f"{command}: {errors}"
            return output
        else:
            return shell(Path.cwd(), program, *arguments)
        return ""

    return run


def test_links_lead_somewhere():
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        for file, anchor in re.findall(
            r"(?m)(?:\]\(|^\[\d\]: )(?!http)([^)#\n]*)#?([^)\n]*)", text
        ):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8").lower())
                anchors = [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
                assert anchor in anchors, f"{page.name}: {file}#{anchor}"


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\(docs/([\w-]+\.md)\)", README.read_text(encoding="utf-8")))
    assert listed == {page.name for page in PAGES[1:]}


def test_the_page_on_python_is_current():
    renderer = runpy.run_path(str(ROOT / "docs/render_python.py"))
    page = renderer["PAGE"].read_text(encoding="utf-8")
    assert page == renderer["render"](), "run python docs/render_python.py"
    assert "### Decoder.predict_proba\n\n`predict_proba(X, groups=None)`" in page


def test_yaml_examples_are_valid(tmp_path):
    texts = examples("yaml", *PAGES)
    assert len(texts) >= 3
    for text in texts:
        (tmp_path / "example.yaml").write_text(text, encoding="utf-8")
        values = merge({"dataset": {"path": "."}}, read_yaml(tmp_path / "example.yaml"))
        params = parse_description(values, text)
        for model, settings in params.models.items():
            architecture(model, settings)
        if params.sweep.trials:
            check_space(params.sweep.space)


@pytest.mark.slow
def test_the_tutorial_shows_what_inspect_and_init_print(real_eeg, tmp_path, follow, monkeypatch):
    monkeypatch.setattr(console, "_width", 100)
    (tmp_path / "four-people").mkdir()
    for file in (real_eeg / "eegmmidb").rglob("S00[1-4]R*.edf"):
        (tmp_path / "four-people" / file.name).write_bytes(file.read_bytes())
    for command, shown in zip(commands(TUTORIAL)[:2], examples("text", TUTORIAL), strict=False):
        printed = " ".join(follow(command).split())
        assert [line for line in lines_of(shown) if line not in printed] == []


@pytest.mark.slow
def test_the_tutorial_runs(tmp_path, follow):
    """On small files in the place of the download. The next test runs the stages through DVC."""
    for subject, folder in [(1, "four-people"), (2, "four-people"), (5, "new-person")]:
        for run in (3, 7, 11):
            name = f"{folder}/{DOWNLOADED}/S{subject:03}/S{subject:03}R{run:02}.edf"
            write_recording(tmp_path / name, [subject, run], ["T0", "T1", "T2"])
    for command in commands(TUTORIAL):
        if command == ("dvc", "repro"):
            run_stages(Study(Path.cwd()))
        else:
            follow(command)
    for example in examples("python", TUTORIAL):
        exec(example, {})
    table = pd.read_csv(tmp_path / "fists/predictions.csv")
    assert len(table) == 10
    assert set(table["predicted"]) <= set(table["task"]) == {"rest", "left fist", "right fist"}


@pytest.mark.slow
def test_the_other_commands_and_python_examples_run(tmp_path, follow):
    """All in the one study that the README makes."""
    for subject, folder in enumerate(["recordings"] * 4 + ["new-recordings"], start=1):
        write_recording(tmp_path / f"{folder}/sub-0{subject}.edf", subject, ["left", "right"])
    pages = [page for page in PAGES if page != TUTORIAL]
    steps, scripts = commands(*pages), examples("python", *pages)
    for command in steps:
        follow(command)
    shell(Path.cwd(), sys.executable, "-c", RUN_EXAMPLES, *scripts)
    assert len(pd.read_csv("predictions.csv")) == len(pd.read_parquet("z.parquet")) == 10
    assert Path("clinic/params.yaml").exists()
    assert len(steps) > 12
    assert len(scripts) > 5
