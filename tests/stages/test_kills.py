"""A small study under real DVC, killed again and again, on a console and disk like Windows'."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hooks import moments
from studies import SMALLEST, background, edit, make_study, run_stages, shell, wait_until

from eeglatent import load_encoder
from eeglatent.config.study import Study
from eeglatent.runtime.processes import name_of
from eeglatent.stages import train
from eeglatent.tracking import registry
from eeglatent.tracking.loading import registered_versions
from eeglatent.tracking.location import Location
from eeglatent.tracking.versions import champion_of

pytestmark = pytest.mark.slow
SEED = int(os.environ.get("EEGLATENT_TEST_SEED", 0))
#: Also let a copy run to its end after every single kill, which takes several times as long.
FINISH_EACH = bool(os.environ.get("EEGLATENT_TEST_FINISH_EACH"))
STAGES = ("ingest", "preprocess", "prepare", "train@a-cae", "sweep", "train-best")
STAGES += ("evaluate", "report", "promote")
#: Changes to the parameters, and the kills in each stage. The second life has a champion to lose.
LIVES = [
    ({}, {"ingest": 1, "preprocess": 1, "prepare": 1, "train@a-cae": 2, "promote": 3}),
    (
        {"split": {"seed": 1}, "sweep": {"trials": 3}},
        {"train@a-cae": 1, "sweep": 3, "train-best": 1, "evaluate": 1, "report": 1, "promote": 5},
    ),
]


def run_unbroken(study):
    """In this process, to save time. Returns how many moments each stage has."""
    seen = []
    with moments.reported_to(lambda: seen.append(stage)):
        for stage in STAGES:
            if stage == "train-best":
                train.run(study, "sweep-best")
            else:
                run_stages(study, stage.partition("@")[0])
    return {stage: seen.count(stage) for stage in STAGES}


def result(study):
    versions = registered_versions(study.root)
    return {
        "metrics": (study.reports / "metrics.json").read_bytes(),
        "best trial": (study.reports / "sweep/best.json").read_bytes(),
        "versions": [(v.number, v.bundle_id, v.aliases, v.score) for v in versions],
        "champion": load_encoder(study=study.root).bundle_.id,
        "open runs": Location.for_study(study.root).has_open_runs(),
    }


def repro_and_kill(study, notes, stop_at, variables):
    for name in ("halted", "moments"):
        (notes / name).unlink(missing_ok=True)
    (notes / "stop at").write_text(stop_at, encoding="utf-8")
    with (
        (notes / "output").open("ab") as output,
        background(study.root, "dvc", "repro", output=output, **variables) as process,
    ):
        wait_until(lambda: (notes / "halted").exists() or process.poll() is not None)
        assert process.poll() is None, (notes / "output").read_bytes()[-3000:].decode()
    (notes / "stop at").write_bytes(b"")


def has_champion(study):
    return (study.root / "mlflow.db").exists() and champion_of(registered_versions(study.root))


@pytest.fixture
def server_owner(tmp_path):
    """The name of a process that lives as long as the test, and so does the stages' server."""
    with background(tmp_path, sys.executable, "-c", "import time; time.sleep(3600)") as process:
        yield name_of(process)


def test_twenty_kills_lose_no_champion_and_change_no_result(tmp_path, server_owner, monkeypatch):
    """The run after each kill must get on to the next moment, and the last of a life to the end."""
    monkeypatch.setattr(registry, "verify", lambda *_: None)  # for the unbroken study alone
    unbroken = make_study(tmp_path / "unbroken", SMALLEST)
    study = Study(shutil.copytree(unbroken.root, tmp_path / "mon étude 脳"))
    (notes := tmp_path / "notes").mkdir()
    paths = [str(Path(__file__).parents[1] / "support" / "hooks"), os.environ.get("PYTHONPATH")]
    variables = {
        "PYTHONPATH": os.pathsep.join(filter(None, paths)),
        "HOOK_NOTES": str(notes),
        "HOOK_OWNER": server_owner,
        "PYTHONIOENCODING": "cp1252",
    }
    rng, kills, was_crowned = np.random.default_rng(SEED), 0, False
    for changes, kills_in in LIVES:
        unbroken, study = edit(unbroken, changes), edit(study, changes)
        counts = run_unbroken(unbroken)
        x = np.load(unbroken.epochs / "signals.npy")[:2]
        for stage, number in kills_in.items():
            cuts = np.sort(rng.choice(counts[stage], number, replace=False)) + 1
            for gap in np.diff(cuts, prepend=0):
                repro_and_kill(study, notes, f"{stage} {gap}", variables)
                kills += 1
                if was_crowned := was_crowned or has_champion(study):
                    assert np.isfinite(load_encoder(study=study.root).transform(x)).all()
                if FINISH_EACH:
                    copy = Study(shutil.copytree(study.root, tmp_path / f"copy {kills}"))
                    shell(copy.root, "dvc", "repro", **variables)
                    assert result(copy) == result(unbroken), f"{stage} {gap}"
        shell(study.root, "dvc", "repro", **variables)
        assert result(study) == result(unbroken)
        assert not result(study)["open runs"]
        was_crowned = True
    output = (notes / "output").read_bytes()
    assert (kills, b"resuming after" in output, b"Traceback" in output) == (20, True, False)
    assert not (notes / "refused").exists(), (notes / "refused").read_bytes()
    status = ["git", "status", "--porcelain"]
    changed = subprocess.run(status, cwd=study.root, capture_output=True, check=True).stdout
    assert changed.split() == [b"M", b"params.yaml", b"??", b"dvc.lock"]
