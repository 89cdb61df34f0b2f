"""The `eeglatent` command. Each command imports what it needs, so that --help is instant."""

import os
import sys
from typing import Annotated

import typer
from typer import Argument, Option

from eeglatent.cli import encoders, recordings
from eeglatent.errors import InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

app.add_typer(recordings.app)
app.add_typer(encoders.app)


@app.callback(invoke_without_command=True)
def options(
    version: Annotated[
        bool, Option("--version", help="Show the version, and its commit where that is known.")
    ] = False,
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
        from eeglatent.version import describe_version

        print(describe_version())
        raise typer.Exit
    from eeglatent.runtime.threads import configure_threads

    configure_threads()


@app.command(hidden=True)
def stage(name: str, arguments: Annotated[list[str] | None, Argument()] = None) -> None:
    """Run one stage of dvc.yaml in the working folder."""
    from eeglatent.stages.running import run_stage

    run_stage(name, arguments or [])


def main() -> None:
    """Run the command line. Bad input is printed without a traceback, and exits with status 2."""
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
