"""`eeglatent init`: a new study, as a git and DVC repository with a first commit."""

import shlex
import shutil
import subprocess
from pathlib import Path

from eeglatent.commands.describing import describe, fitted_values, parse_description
from eeglatent.config.params import Params
from eeglatent.config.presets import FOLDER, combine, merge, read_recipe
from eeglatent.config.yaml_files import commented_yaml
from eeglatent.errors import InputError, listing
from eeglatent.files import write_text
from eeglatent.models import architecture
from eeglatent.sources.labels import label_names
from eeglatent.sources.survey import survey
from eeglatent.stages.validation import validate
from eeglatent.terminal import say, warn

TEMPLATES = {
    "dvc.yaml": "stages.yaml",  # under its own name, DVC would run the template too
    ".gitignore": "gitignore",
    ".dvcignore": "dvcignore",
    ".dvc/config": "dvc-config",
    ".dvc/.gitignore": "dvc-gitignore",
}


def init(
    folder: Path, dataset: str | None, data: Path | None, recipe: str, skip_bad_files: bool
) -> None:
    ours = ["params.yaml", *TEMPLATES, "data", "models", "reports", ".git"]
    taken = [name for name in ours if (folder / name).exists()]
    if taken or folder.is_file():
        raise InputError(
            f"{folder}: is taken, by {listing(taken) if taken else 'a file'}. Give a new folder."
        )
    if shutil.which("git") is None:
        raise InputError("git is not installed, and DVC needs it. Install git.")
    params = study_params(folder, dataset, data, recipe, skip_bad_files)

    files = {name: (FOLDER / "template" / source).read_text() for name, source in TEMPLATES.items()}
    files |= {"mlruns/.gitkeep": "", "params.yaml": commented_yaml(params)}
    for name, text in files.items():
        write_text(folder / name, text)
    _first_commit(folder, list(files))
    say(f"Made a study with the recipe '{params.recipe}'. Its settings are in params.yaml.")
    say(f"Next: cd {shlex.quote(str(folder))} && dvc repro", style="bold")


def study_params(
    folder: Path, dataset: str | None, data: Path | None, recipe: str, skip_bad_files: bool = False
) -> Params:
    description, origin = describe(dataset, data)
    if skip_bad_files:
        description = merge(description, {"dataset": {"skip_bad_files": True}})
    steps, described = read_recipe(recipe), parse_description(description, origin)
    params = Params.parse(combine(steps, description), recipe)
    validate(params, folder, f"{recipe} with {origin}")
    if params.dataset.is_generated and data is not None:
        raise InputError(f"{data}: the dataset '{origin}' reads no folder. Leave out --data.")
    if params.dataset.path and not params.dataset.is_generated:
        found = survey(Path(params.dataset.path), params.dataset)
        found.raise_problems(params.dataset.skip_bad_files)
        for message in [*found.notes, *(f"Skipping {problem}" for problem in found.problems)]:
            warn(message)
        description = merge(fitted_values(found, described), description)
        params = Params.parse(combine(steps, description), recipe)
        has_events = any(len(recording.events) for recording in found.recordings)
        labels = listing(label_names(params.events) if has_events else [])
        say(
            f"Found {len(found.recordings)} recording(s). Mains: {params.cleaning.notch_hz} Hz. "
            f"Unit: {params.dataset.unit}. Labels: {labels}."
        )
    in_full = {name: architecture(name, values).plain() for name, values in params.models.items()}
    return params.replace(models=in_full)


def _first_commit(folder: Path, files: list[str]) -> None:
    def git(*arguments: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run(["git", *arguments], cwd=folder, capture_output=True, text=True)

    stand_ins = {"user.name": "eeg-latent", "user.email": "eeg-latent@localhost"}
    steps = [git("init", "--quiet"), git("add", "--force", *files)]
    identity = [
        part
        for key, value in stand_ins.items()
        if not git("config", key).stdout.strip()
        for part in ("-c", f"{key}={value}")
    ]
    steps.append(git(*identity, "commit", "--quiet", "-m", "Start the study"))
    if failed := [step for step in steps if step.returncode]:
        warn(f"git made no first commit in {folder} ({failed[0].stderr.strip()}). Commit by hand.")
