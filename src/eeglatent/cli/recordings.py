"""The commands that take a folder of recordings: `init`, `inspect` and `download`."""

from collections.abc import Callable
from inspect import Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

if TYPE_CHECKING:
    from eeglatent.commands.describing import Flags

app = typer.Typer()

DatasetOption = Annotated[
    str | None,
    Option(
        help="simulated, files, bids, bath, physionet, ssvep-exoskeleton, muse, mindbigdata, "
        "moabb:<Class>, or your own FILE.yaml. Default: as recognised."
    ),
]


def _reading_flags(
    layout: Annotated[
        str | None,
        Option(help="What the paths mean, as in '{group}_*/{subject}.mat'. Default: a guess."),
    ] = None,
    sfreq: Annotated[
        float | None, Option(help="The sampling rate in Hz, where files lack it.")
    ] = None,
    channels: Annotated[
        list[str] | None,
        Option(metavar="A,B,...", help="The channels to read; or, if they have none, their names."),
    ] = None,
    keep_channels: Annotated[
        list[str] | None,
        Option(metavar="A,B,...", help="Channels to put back, which were taken for no EEG."),
    ] = None,
    target: Annotated[
        str | None,
        Option(help="The label that ranks models, or a column of participants or events."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set", metavar="KEY=VALUE", help="Any key of params.yaml, as in epochs.length_s=2."
        ),
    ] = None,
    axes: Annotated[
        str | None,
        Option(
            metavar="A,B,...", help="The order of an array's axes, as in samples,channels,epochs."
        ),
    ] = None,
    hold_out: Annotated[
        str | None, Option(help="A label, such as site, whose classes the scores hold out in turn.")
    ] = None,
    question: Annotated[
        str | None,
        Option(help="within or across: is the target decodable within or across subjects?"),
    ] = None,
) -> None:
    """Declare the options that `init` and `inspect` share. Each is a field of `Flags`."""


def _with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the shared options in place of a command's `**reading`."""
    *own, _ = signature(command).parameters.values()
    shared = signature(_reading_flags).parameters.values()
    command.__signature__ = Signature([*own, *shared])  # type: ignore[attr-defined]
    return command


def _flags(**options: Any) -> "Flags":
    """Return the options that were given."""
    from eeglatent.commands.describing import Flags

    return Flags(**{name: value for name, value in options.items() if value is not None})


@app.command()
@_with_reading_flags
def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="The new study's folder.")],
    dataset: DatasetOption = None,
    data: Annotated[Path | None, Option(help="Your recordings: a folder or a file.")] = None,
    recipe: Annotated[
        str,
        Option(
            help="quick, thesis, universal, veegnet, semantic-dbn, riemanispectranet, or your "
            "own FILE.yaml."
        ),
    ] = "quick",
    skip_bad_files: Annotated[
        bool, Option("--skip-bad-files", help="Go on without recordings that cannot be read.")
    ] = False,
    table: Annotated[
        Path | None,
        Option(
            metavar="FILE.csv", help="Each file's subject, rate and labels; see inspect --table."
        ),
    ] = None,
    yes: Annotated[
        bool, Option("--yes", "-y", help="Ask nothing, and go on with what was assumed.")
    ] = False,
    **reading: Any,
) -> None:
    """Make a study for `dvc repro`; simulated, without --data."""
    from eeglatent.commands import initialising

    flags = _flags(table=table, **reading)
    initialising.init(folder, dataset, data, recipe, skip_bad_files, flags, ask=not yes)


@app.command()
@_with_reading_flags
def inspect(
    path: Annotated[Path, Argument(help="A folder or a file.")],
    dataset: DatasetOption = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    table: Annotated[
        Path | None,
        Option(metavar="FILE.csv", help="Write a row a file, to correct and give to init --table."),
    ] = None,
    **reading: Any,
) -> None:
    """Show what a folder holds, the study that it would give, and its problems."""
    from eeglatent.commands import inspecting

    inspecting.inspect(path, dataset, as_json, _flags(**reading), table)


@app.command(context_settings={"allow_extra_args": True})
def download(
    context: typer.Context,
    name: Annotated[str, Argument(help="bath or physionet.")],
    folder: Annotated[Path, Argument(metavar="DIR")],
    subjects: Annotated[
        list[str] | None, Option(help="Their numbers, as in --subjects 3 8. Default: all.")
    ] = None,
) -> None:
    """Fetch a public dataset. Run it again to resume."""
    from eeglatent.sources.datasets.download import Download
    from eeglatent.terminal import quoted, say

    numbers = " ".join([*(subjects or []), *context.args]).replace(",", " ").split()
    plan = Download.plan(name, numbers)
    say(f"{name}: {len(plan.subjects)} subject(s), about {plan.n_bytes / 1e9:.2f} GB.")
    plan.fetch(folder)
    say(f"Next: eeglatent init study --dataset {name} --data {quoted(folder)}")
