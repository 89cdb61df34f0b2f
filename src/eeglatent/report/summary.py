"""The leaderboard, verdicts and next steps, in the terminal."""

import importlib.util
import os
from typing import TYPE_CHECKING

from rich.table import Column, Table

from eeglatent.config.study import Study
from eeglatent.terminal import console, quoted, say, with_variable
from eeglatent.tracking import CHAMPION
from eeglatent.tracking.location import Location
from eeglatent.tracking.versions import HEADLINES, Version
from eeglatent.verdicts.stored import NO_TABLE, table_from_tag
from eeglatent.verdicts.text import COLUMNS, Caution, Row, VerdictTable, two_places

if TYPE_CHECKING:
    from eeglatent.verdicts.results import Results

FIGURES = {"score": "Score", "untrained": "Untrained", "classical": "Classical", "chance": "Chance"}
#: The width that the table's last two columns need if they wrap, with all gaps between columns.
WRAPPED_WIDTH = 30
SIMULATED = "These figures come from simulated data."


def print_summary(results: "Results", outcome: str, champion: Version | None) -> None:
    """Print the leaderboard, the outcome of the contest and the champion's verdicts."""
    best, data = results.leaderboard[0], results.data
    columns = {**FIGURES, "test": "Test", "subject_ari": "Subj. ARI"}
    table = _table(["Model"], columns)
    for entry in results.leaderboard:
        name = _title(entry["name"], entry["model"], entry["uses_labels"])
        table.add_row(name, *(two_places(entry[key]) for key in columns))
    metric = " (R²)" if data["target"] in data.get("numeric", []) else ""
    say(f"\nLeaderboard for {data['dataset']}: {best['score_name']}{metric}", style="bold")
    console.print(table)
    if note := SIMULATED if data["simulated"] else data["credit"]:
        say(note)
    say(f"\n{outcome}", style="bold")
    if champion:
        _print_verdicts(champion)


def print_next_steps(study: Study) -> None:
    """Print where the report is, and the commands that open runs, sweep and embeddings."""
    steps = {"The report": _report_steps(study)}
    if page := Location.for_study(study.home).runs_page():
        command = with_variable("MLFLOW_DISABLE_TELEMETRY", "true", "mlflow ui")
        steps["Runs, registry"] = [command, f"and open {page}"]
    else:
        steps["Runs, registry"] = ["in the store that MLFLOW_TRACKING_URI names"]
    if (study.reports / "sweep" / "trials.csv").exists():
        # A storage URL may hold a password.
        storage = "<sweep.storage>" if study.params.sweep.storage else "sqlite:///optuna.db"
        steps["The sweep"] = [f"optuna-dashboard {storage}"]
        if importlib.util.find_spec("optuna_dashboard") is None:
            steps["The sweep"].append("after `pip install optuna-dashboard`")
    champion = f"{study.params.registry.name}@{CHAMPION}"
    steps["Embeddings"] = [f"eeglatent embed {champion} RECORDING --out z.parquet"]
    if (study.reports / "scores" / "decoders").is_dir():
        steps["Predictions"] = [f"eeglatent predict {champion} RECORDING --out p.csv"]
    say("\nNext", style="bold")
    for title, lines in steps.items():
        say(f"  {title + ':':<17}" + f"\n{'':<19}".join(lines))


def _report_steps(study: Study) -> list[str]:
    """Say where the report is, or how to fetch that of an experiment whose folder DVC deletes."""
    if study.root == study.home:
        return [str(study.reports / "index.html")]
    name = quoted(os.environ.get("DVC_EXP_NAME", "EXPERIMENT"))
    return [
        f"dvc exp apply {name}",
        "which puts this experiment, with reports/index.html, in the study's folder",
    ]


def print_versions(versions: list[Version]) -> None:
    """Print the registered versions as a table, and the champion's verdicts in full."""
    if not versions:
        say("No encoder is registered yet. Run `dvc repro`.")
        return
    table = _table(["Version", "Model", "Aliases", "Data"], FIGURES)
    for version in versions:
        tags = version.tags
        aliases = [alias for alias in version.aliases if alias != tags["name"]]
        if version.rejected:
            aliases.append("passed over")
        table.add_row(
            str(version.number),
            _title(tags["name"], tags["model"], version.uses_labels),
            "\n".join(aliases),
            tags["contest"][:6],
            *(two_places(tags.get(key)) for key in FIGURES),
        )
    console.print(table)
    say("Scores compare only within one value of Data.")
    if any(version.tags["simulated"] == "True" for version in versions):
        say(SIMULATED)
    say("")
    for version in versions:
        if CHAMPION not in version.aliases:
            say(f"Version {version.number}: {_ranking_line(version)}")
    for version in versions:
        if CHAMPION in version.aliases:
            say(f"\nVersion {version.number} is champion ({version.tags['score_name']}).", "bold")
            _print_verdicts(version)


def _title(name: str, model: str, uses_labels: bool) -> str:
    """Return a model's name, with its architecture if that differs, and a mark for labels."""
    title = name if model == name else f"{name} = {model}"
    return f"{title} (labels)" if uses_labels else title


def _table(words: list[str], figures: dict[str, str]) -> Table:
    """Return an empty table with columns of text on the left and of figures on the right."""
    left = [Column(heading, no_wrap=True) for heading in words]
    return Table(
        *left,
        *(Column(h, justify="right") for h in figures.values()),
        box=None,
        padding=(0, 1, 0, 0),
    )


def _verdict_table(version: Version) -> VerdictTable | None:
    """Return a version's verdicts in words; None if its release kept only sentences."""
    return table_from_tag(version.tags.get(HEADLINES, NO_TABLE))


def _ranking_line(version: Version) -> str:
    """Return, in one line, the verdict on the score that ranks a version."""
    if (verdicts := _verdict_table(version)) is None:
        return version.tags["verdict"].splitlines()[0]
    return verdicts.ranking.one_line


def _print_verdicts(version: Version) -> None:
    """Print a version's table of verdicts, each caution with its remedy, and the remarks."""
    if (verdicts := _verdict_table(version)) is None:
        _print_sentences(version)
        return
    is_expected = verdicts.beats_controls or verdicts.is_classical
    say(verdicts.standing("The champion"), None if is_expected else "bold yellow")
    say("")
    _print_rows(verdicts.rows)
    say("")
    labels: dict[Caution, list[str]] = {}  # a caution that several labels share is printed once
    for row in verdicts.rows:
        for caution in row.cautions:
            labels.setdefault(caution, []).append(row.label)
    for (words, remedy), names in labels.items():
        say(f"{', '.join(names)}: {words}", "yellow")
        say(f"  {remedy}")
    for remark in verdicts.remarks:
        say(remark)


def _print_rows(rows: list[Row]) -> None:
    """Print verdicts as a table, or two lines each where a table would break words."""
    lines = [COLUMNS, *(row.cells for row in rows)]
    unwrapped = sum(max(len(cells[column]) for cells in lines) for column in range(4))
    if unwrapped + WRAPPED_WIDTH > console.width:
        for row in rows:
            say(
                f"{row.one_line}, chance {row.chance}"
                if row.score != "-"
                else f"{row.label}: {row.status}"
            )
            if row.held_out != "-":
                say(f"  Best classical: {row.classical}. Held out: {row.held_out}.")
        return
    columns = [Column(name, overflow="fold", no_wrap=name in COLUMNS[:4]) for name in COLUMNS]
    table = Table(*columns, box=None, padding=(0, 2, 0, 0), pad_edge=False)
    for row in rows:
        table.add_row(*row.cells)
    console.print(table)


def _print_sentences(version: Version) -> None:
    """Print the verdicts of a version whose release kept only sentences."""
    if version.tags["beats_controls"] != "True":
        say("The champion does not beat its controls.", style="bold yellow")
    for line in version.tags["verdict"].splitlines():
        say(f"  {line}")
    if version.tags["warnings"] != "none":
        say("Warnings:")
        for line in version.tags["warnings"].splitlines():
            say(f"  {line}")
