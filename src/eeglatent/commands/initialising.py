"""`eeglatent init`: a new study, as a git and DVC repository with a first commit."""

import shutil
import subprocess
from pathlib import Path

from eeglatent.commands import console
from eeglatent.commands.confirming import Reading, read_folder
from eeglatent.commands.describing import NEW_STUDY, Flags, describe, with_keys
from eeglatent.commands.disk_space import StudySize, print_disk_space
from eeglatent.commands.preview import Preview
from eeglatent.commands.questions import Interview
from eeglatent.config.params import Params
from eeglatent.config.presets import FOLDER, Values, combine, merge, read_recipe
from eeglatent.config.study import Study
from eeglatent.config.yaml_files import commented_yaml
from eeglatent.epochs.split_plan import plan_split
from eeglatent.errors import InputError, group_by_cause, listing
from eeglatent.files import write_text
from eeglatent.models import architecture
from eeglatent.sources.recording_table import (
    STUDY_TABLE,
    read_recording_table,
    write_recording_table,
)
from eeglatent.stages.check import validate_once
from eeglatent.stages.validation import validate
from eeglatent.terminal import chain_commands, quoted, say, warn

TEMPLATES = {
    "dvc.yaml": "stages.yaml",  # under its own name, DVC would run the template too
    ".gitignore": "gitignore",
    ".dvcignore": "dvcignore",
    ".dvc/config": "dvc-config",
    ".dvc/.gitignore": "dvc-gitignore",
}
#: For the first commit, where git does not know the user.
FALLBACK_AUTHOR = {"user.name": "eeg-latent", "user.email": "eeg-latent@localhost"}
#: Keys that inference takes from the flags and may spell anew, as `--target Age` gives `age`.
RESPELT_KEYS = ("events.target", "events.columns", "split.hold_out", "split.numeric")


def init(
    folder: Path,
    dataset: str | None,
    data: Path | None,
    recipe: str,
    skip_bad_files: bool,
    flags: Flags | None = None,
    ask: bool = False,
) -> None:
    """Make a study in `folder`. Nothing is written unless its parameters and data are sound.

    The other arguments are those of `study_params`.
    """
    check_new_study(folder)
    write_study(folder, study_params(folder, dataset, data, recipe, skip_bad_files, flags, ask))


def check_new_study(folder: Path) -> None:
    """Raise unless a study can be made in `folder` without replacing anything."""
    study_files = ["params.yaml", *TEMPLATES, "data", "models", "reports", ".git"]
    taken = [name for name in study_files if (folder / name).exists()]
    if taken or folder.is_file():
        raise InputError(
            f"{folder}: is taken, by {listing(taken) if taken else 'a file'}. Give a new folder."
        )
    if shutil.which("git") is None:
        raise InputError("git is not installed, and DVC needs it. Install git.")


def write_study(folder: Path, params: Params) -> None:
    """Write a study's files, with its own copy of the table of recordings, and commit them."""
    tables = []
    if params.dataset.table:
        given, copy = Path(params.dataset.table), folder / STUDY_TABLE
        if not copy.exists():
            write_recording_table(copy, read_recording_table(given))
        elif not copy.samefile(given):
            raise InputError(f"{folder}: is taken, by {STUDY_TABLE}. Give a new folder.")
        params = params.replace(dataset=params.dataset.replace(table=STUDY_TABLE).plain())
        tables.append(STUDY_TABLE)
    files = {
        name: (FOLDER / "template" / source).read_text(encoding="utf-8")
        for name, source in TEMPLATES.items()
    }
    files |= {"mlruns/.gitkeep": "", "params.yaml": commented_yaml(params)}
    for name, text in files.items():
        write_text(folder / name, text)
    _first_commit(folder, [*files, *tables])
    validate_once(Study(folder))  # while the models are imported, and so not in the first run
    say(f"Made a study with the recipe '{params.recipe}'. Its settings are in params.yaml.")
    say("Next: " + chain_commands(f"cd {quoted(folder)}", "dvc repro"), style="bold")


def study_params(
    folder: Path,
    dataset: str | None,
    data: Path | None,
    recipe: str,
    skip_bad_files: bool = False,
    flags: Flags | None = None,
    ask: bool = False,
) -> Params:
    """Work out a new study's parameters, and say what was inferred and what the study will hold.

    Parameters
    ----------
    folder
        Where the study will be. Its own models are looked for there.
    dataset, data
        The dataset's name and its recordings, as in `describe`.
    recipe
        A packaged recipe or a YAML file.
    skip_bad_files
        Go on without recordings that cannot be used.
    flags
        They outrank the description, the recipe and every guess.
    ask
        In a terminal, ask about each fact that is only assumed.
    """
    by_key = (flags or Flags()).by_key()
    if skip_bad_files:
        by_key["dataset.skip_bad_files"] = True
    if by_key.get("dataset.table") and data is None and dataset is None:
        data = Path(by_key["dataset.table"]).parent
    description, origin = describe(dataset, data, by_key)
    recipe_values = merge(NEW_STUDY, read_recipe(recipe))

    def combined(description: Values) -> Params:
        """Merge with the recipe. A flag outranks even what that says of this kind of data."""
        return Params.parse(with_keys(combine(recipe_values, description), by_key), recipe)

    params = combined(description)
    validate(params, folder, f"{recipe} with {origin}")
    if params.dataset.is_generated and data is not None:
        raise InputError(f"{data}: the dataset '{origin}' reads no folder. Leave out --data.")
    if params.dataset.path and not params.dataset.is_generated:
        reading = read_folder(description, origin, Interview(ask))
        by_key |= reading.answers
        by_key.setdefault("dataset.assumed", reading.assumed)
        by_key = {key: value for key, value in by_key.items() if not key.startswith(RESPELT_KEYS)}
        params = combined(reading.inference.values)
        preview = _preview_study(reading, params)
        print_disk_space(StudySize.from_preview(reading.inference.survey, preview, params), folder)
        if params.dataset.name in {"files", "bids"}:
            name = Path(params.dataset.path or "").name or params.dataset.name
            params = params.replace(dataset=params.dataset.replace(name=name).plain())
    elif params.dataset.reader == "simulated":
        print_disk_space(StudySize.from_simulation(params), folder)
    in_full = {name: architecture(name, values).plain() for name, values in params.models.items()}
    return params.replace(models=in_full)


def _preview_study(reading: Reading, params: Params) -> Preview:
    """Print how the folder is read and the study that it gives, and refuse one that cannot work."""
    inference, survey = reading.inference, reading.inference.survey
    console.print_reading(inference)
    console.print_facts(reading.facts, inference)
    say(f"Mains: {params.cleaning.notch_hz} Hz.")
    console.print_warnings(inference)
    for problem in group_by_cause(survey.problems):
        warn(f"Skipping {problem}")
    preview = Preview.from_recordings(survey.recordings, params, reading.preview)
    preview.refuse_if_mostly_unused(params)
    console.print_preview(preview, params)
    equipment = {
        recording.source.name: {
            "recorded_sfreq": recording.sfreq,
            "recorded_channels": recording.channels,
            "device": recording.device,
        }
        for recording in survey.recordings
    }
    plan = plan_split(
        preview.table,
        preview.labels,
        preview.target,
        params.split,
        preview.length_s,
        survey.started,
        equipment,
    )
    for line in plan.lines:
        say(line, style="yellow" if line in plan.warnings else None)
    console.print_assumed(params.dataset.assumed)
    return preview


def _first_commit(folder: Path, files: list[str]) -> None:
    """Start a git repository with these files. A failure is only a warning."""

    def git(*arguments: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            ["git", *arguments], cwd=folder, capture_output=True, encoding="utf-8", errors="replace"
        )

    steps = [git("init", "--quiet"), git("add", "--force", *files)]
    identity = []
    for key, value in FALLBACK_AUTHOR.items():
        if not git("config", key).stdout.strip():
            identity += ["-c", f"{key}={value}"]
    steps.append(git(*identity, "commit", "--quiet", "-m", "Start the study"))
    if failed := [step for step in steps if step.returncode]:
        warn(f"git made no first commit in {folder} ({failed[0].stderr.strip()}). Commit by hand.")
