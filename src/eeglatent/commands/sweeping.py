"""`eeglatent sweep`: more trials, with the pipeline brought up to date before and after."""

import os
import subprocess
import sys
from pathlib import Path

from eeglatent.config.study import Study
from eeglatent.config.yaml_files import read_yaml
from eeglatent.errors import InputError
from eeglatent.stages.sweep import TRIALS_VARIABLE, search


def sweep(study: Study, trials: int | None, workers: int | None) -> None:
    trials = trials or study.params.sweep.trials
    if not trials:
        raise InputError("params.yaml: sweep.trials is 0. Raise it, or give --trials N.")
    environment = {
        **os.environ,
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}",
        TRIALS_VARIABLE: str(trials),
    }

    def repro(*arguments: str) -> None:
        command = [sys.executable, "-m", "dvc", "repro", *arguments]
        if subprocess.run(command, cwd=study.root, env=environment).returncode:
            raise InputError(f"{study.root}: `dvc repro` stopped, for the reason above.")

    repro("prepare")
    search(study, trials, workers, apart=True)
    repro("--force", "--single-item", "sweep")  # DVC cannot see that optuna.db has grown
    if not _evaluates_after_a_sweep(study):
        repro("train-best", "train")
        repro("--force", "--single-item", "evaluate")
    repro()


def _evaluates_after_a_sweep(study: Study) -> bool:
    """The winner's p-value allows for the number of trials. An older dvc.yaml does not know."""
    stage = read_yaml(study.root / "dvc.yaml").get("stages", {}).get("evaluate", {})
    return "reports/sweep" in stage.get("deps", [])
