"""The `eeglatent` command. Each command imports what it needs, so that --help is instant."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from eeglatent import __version__
from eeglatent.errors import InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

StudyOption = Annotated[
    Path | None, Option(help="The study's folder. Default: EEGLATENT_STUDY, or where you are.")
]
DatasetOption = Annotated[
    str | None,
    Option(
        help="simulated, files, bids, bath, physionet, ssvep-exoskeleton, muse, mindbigdata, "
        "moabb:<Class>, or your own FILE.yaml. Default: as recognised."
    ),
]
LayoutOption = Annotated[
    str | None,
    Option(help="What the paths mean, as in '{group}_*/{subject}.mat'. Default: a guess."),
]
RateOption = Annotated[float | None, Option(help="The sampling rate in Hz, where files lack it.")]
ChannelsOption = Annotated[
    list[str] | None,
    Option(metavar="A,B,...", help="The lines to read; or, where they have no names, their names."),
]
KeepOption = Annotated[
    list[str] | None,
    Option(metavar="A,B,...", help="Lines to put back, which were taken for no EEG."),
]
TargetOption = Annotated[
    str | None, Option(help="The label that ranks models, or a column of participants or events.")
]
SetOption = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Any key of params.yaml, as in epochs.length_s=2."),
]


@app.callback(invoke_without_command=True)
def options(
    version: Annotated[bool, Option("--version", help="Show the version.")] = False,
    debug: Annotated[bool, Option("--debug", help="Show a traceback for bad input.")] = False,
) -> None:
    """From raw EEG to a named, versioned encoder, with evidence of what its embeddings hold.

    \b
    Start with:
      eeglatent inspect FOLDER
      eeglatent init study --data FOLDER
      cd study
      dvc repro
    """
    if version:
        print(__version__)
        raise typer.Exit


@app.command()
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
    layout: LayoutOption = None,
    sfreq: RateOption = None,
    channels: ChannelsOption = None,
    keep_channels: KeepOption = None,
    target: TargetOption = None,
    settings: SetOption = None,
) -> None:
    """Make a study for `dvc repro`; simulated, without --data."""
    from eeglatent.commands import describing, initialising

    flags = describing.Flags(
        layout, sfreq, channels or (), keep_channels or (), target, settings or ()
    )
    initialising.init(folder, dataset, data, recipe, skip_bad_files, flags)


@app.command()
def inspect(
    path: Annotated[Path, Argument(help="A folder or a file.")],
    dataset: DatasetOption = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    layout: LayoutOption = None,
    sfreq: RateOption = None,
    channels: ChannelsOption = None,
    keep_channels: KeepOption = None,
    target: TargetOption = None,
    settings: SetOption = None,
) -> None:
    """Show what a folder holds, the study that it would give, and its problems."""
    from eeglatent.commands import describing, inspecting

    flags = describing.Flags(
        layout, sfreq, channels or (), keep_channels or (), target, settings or ()
    )
    inspecting.inspect(path, dataset, as_json, flags)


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


@app.command()
def sweep(
    trials: Annotated[
        int | None, Option(min=1, help="Trials that the study should hold, earlier ones included.")
    ] = None,
    workers: Annotated[int | None, Option(min=1, help="Trials to run at once.")] = None,
    study: StudyOption = None,
) -> None:
    """Run or resume the Optuna sweep; its best trial then competes."""
    from eeglatent.config.study import Study

    found = Study.find(study)
    from eeglatent.commands import sweeping

    sweeping.sweep(found, trials, workers)


@app.command()
def models(study: StudyOption = None) -> None:
    """List the registered encoders with their scores and verdicts."""
    from eeglatent.report.summary import print_versions
    from eeglatent.tracking.loading import registered_versions

    print_versions(registered_versions(study))


@app.command()
def promote(
    version: Annotated[str, Argument(help="A version's number, or an alias such as previous.")],
    study: StudyOption = None,
) -> None:
    """Make a version the champion, or roll back to one."""
    from eeglatent.tracking import loading

    chosen = loading.promote(version, study)
    print(f"Version {chosen.number} ({chosen.tags['name']}) is champion.")


@app.command()
def embed(
    model: Annotated[
        str,
        Argument(help="eeg-encoder@champion, eeg-encoder/3 (or your registry.name), or a folder."),
    ],
    inputs: Annotated[list[Path], Argument(metavar="INPUT...", help="Recordings, or folders.")],
    out: Annotated[Path, Option(help="A .parquet, .csv or .npz file.")],
    study: StudyOption = None,
) -> None:
    """Clean, cut and embed recordings as the encoder's own were."""
    from eeglatent.encoder.tables import check_output, write_table
    from eeglatent.terminal import say
    from eeglatent.tracking.loading import load_encoder

    inputs = [path.expanduser() for path in inputs]
    check_output(out, inputs)
    bundle = load_encoder(model, study).bundle_

    from eeglatent.encoder.raw_files import embed_paths

    table = embed_paths(bundle, inputs, verbose=True)
    write_table(table, out)
    say(f"Wrote {len(table)} rows to {out}")


@app.command(hidden=True)
def stage(name: str, arguments: Annotated[list[str] | None, Argument()] = None) -> None:
    """Run one stage of dvc.yaml in the working folder."""
    from eeglatent.stages.running import run_stage

    run_stage(name, arguments or [])


def main() -> None:
    from eeglatent.terminal import escape_unprintable

    escape_unprintable()
    arguments = [argument for argument in sys.argv[1:] if argument != "--debug"]
    if len(arguments) < len(sys.argv) - 1:
        os.environ["EEGLATENT_DEBUG"] = "1"  # so that it reaches the stages of `dvc repro` too
    try:
        app(arguments, prog_name="eeglatent")
    except (InputError, OSError) as error:
        if os.environ.get("EEGLATENT_DEBUG"):
            raise
        remedy = "" if isinstance(error, InputError) else ". Check the path, permissions and space."
        print(f"Error: {error}{remedy}", file=sys.stderr)
        sys.exit(2)
