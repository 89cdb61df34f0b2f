"""reports/index.html: one page, with its figures and scripts inside it, that needs no network."""

import base64
import functools
import hashlib
import itertools
import operator
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from eeglatent.config.learning import Report
from eeglatent.encoder.tables import vectors_in
from eeglatent.epochs.store import EpochStore
from eeglatent.errors import InputError
from eeglatent.files import atomic, write_text
from eeglatent.projections import NAMES, PrincipalComponents
from eeglatent.report import analysis_tables, explorer, methods, tables
from eeglatent.report.citations import cited_in
from eeglatent.report.figures import scores
from eeglatent.report.figures.analyses import draw_analyses, draw_signal_manifolds
from eeglatent.report.figures.class_patterns import draw_patterns
from eeglatent.report.figures.embedding_maps import Layouts, draw_layouts, lay_out
from eeglatent.report.figures.model import draw_model
from eeglatent.report.figures.pictures import Picture, inlined
from eeglatent.report.figures.study import draw_quality
from eeglatent.runtime.pool import parallel_map
from eeglatent.terminal import track
from eeglatent.verdicts.results import Results
from eeglatent.verdicts.text import COLUMNS
from eeglatent.version import describe_version

#: Figures that would take the page past this are named in it, and stay in reports/figures.
MAX_BYTES = 14_500_000
#: Later recordings are described in words only, and those after the next limit only if they warn.
MAX_QUALITY_FIGURES, MAX_RECORDINGS = 100, 500
LEADING_AXES = 6
QUALITY = (
    "Welch's spectrum of the median channel before and after cleaning; where positions are known, "
    "the bad channels and the patterns of the removed ICA components."
)
SWEEP = {
    "history": "The objective of each Optuna trial, and the best so far.",
    "importance": "Optuna's estimate of how much each setting moves the objective.",
}

Jobs = dict[object, Callable[[], Any]]


def write_report(results: Results, store: EpochStore, settings: Report) -> None:
    """Draw every figure into reports/figures, and write the page that holds them."""
    best = results.leaderboard[0]
    if (verdict_table := results.verdict_table(best)) is None:
        raise InputError(f"{results.folder}: an earlier release wrote its scores. Run `dvc repro`.")
    with atomic(results.folder / "figures") as figures:
        figures.mkdir()
        drawn, map_methods = _draw(figures, results, store, settings)
        sweep, carriers = _sweep(results.folder / "sweep"), drawn["carriers"]
        trials = sweep["tried"] if sweep else 0
        paragraph = methods.methods(results, store, trials, bool(carriers.of_axes), map_methods)
        content = {
            **{name: drawn[name] for name in drawn if isinstance(name, str)},
            **_tables(results),
            "version": describe_version(),
            "data": results.data,
            "warnings": results.metrics["warnings"],
            "best": best,
            "columns": COLUMNS,
            "verdict_table": verdict_table,
            "about": methods.about_data(store),
            "methods": paragraph,
            "works": cited_in(paragraph),
            "aligned_by": store.design.adapts_by,
            "skipped": store.preparation.skipped,
            "models": [
                _model(entry, results, drawn["model", entry["name"]])
                for entry in results.leaderboard
            ],
            "recordings": _recordings(store, drawn),
            "n_recordings": len(store.recordings),
            "sweep": sweep,
        }
        in_order = [carriers.of_target, carriers.of_axes, sweep["pictures"] if sweep else []]
        in_order += [pictures for pictures in drawn.values() if isinstance(pictures, list)]
        page = _render(content, itertools.chain(*in_order), figures)
    write_text(results.folder / "index.html", page)


def _draw(
    figures: Path, results: Results, store: EpochStore, settings: Report
) -> tuple[dict[object, Any], set[str]]:
    """Draw every figure. Returns each job's outcome, and the names of the methods that made maps.

    The maps are laid out beside the other figures, and drawn afterwards.
    """
    models = [entry["name"] for entry in results.leaderboard]
    embeddings = pd.read_parquet(results.embeddings_path(models[0]))
    axes = PrincipalComponents.fit(z := vectors_in(embeddings), LEADING_AXES)
    labels, numeric = list(results.leaderboard[0]["findings"]), results.data.get("numeric", [])
    wanted = dict.fromkeys(NAMES[method] for method in settings.projections)

    def all_that_needs_umap() -> tuple[dict[str, Any] | None, dict[str, Layouts]]:
        names = models if NAMES["umap"] in wanted else []
        return (
            explorer.explorer_data(embeddings, z, axes, labels, settings, numeric),
            {name: lay_out(name, "umap", results, settings) for name in names},
        )

    # umap-learn compiles in each process that uses it. So it has one job, which starts first.
    jobs: Jobs = {"umap": all_that_needs_umap, **_figure_jobs(figures, results, store, axes)}
    for name in models if NAMES["tsne"] in wanted else []:
        jobs["tsne", name] = functools.partial(lay_out, name, "tsne", results, settings)
    drawn = _run(jobs, "Figures")
    drawn["explorer"], umaps = drawn.pop("umap")

    jobs, used = {}, {each["name"] for each in (drawn["explorer"] or {"maps": []})["maps"]}
    for name in models:
        found = drawn.pop(("tsne", name), {}) | umaps.get(name, {})
        if layouts := {method: found[method] for method in wanted if method in found}:
            used |= layouts.keys()
            jobs["model", name] = functools.partial(
                draw_layouts, figures / name, name, layouts, results, settings
            )
    for key, pictures in _run(jobs, "Maps").items():
        drawn[key] = pictures + drawn[key]
    return drawn, used & wanted.keys()


def _run(jobs: Jobs, title: str) -> dict[object, Any]:
    """Run the jobs under a progress bar, and return their outcomes under the same keys."""
    if not jobs:
        return {}
    outcomes = parallel_map(operator.call, list(jobs.values()))
    return dict(zip(jobs, list(track(outcomes, title, len(jobs))), strict=True))


def _figure_jobs(
    figures: Path, results: Results, store: EpochStore, axes: PrincipalComponents
) -> Jobs:
    """Return a job for each group of figures other than the maps, the most wanted first."""

    def of_model(name: str) -> list[Picture]:
        folder = figures / name
        return [*draw_model(folder, name, results), *draw_analyses(folder, name, results)]

    def of_recording(number: int, record: dict[str, Any]) -> list[Picture]:
        draw_quality(path := figures / "quality" / f"{number:03d}.png", record)
        return [Picture(path, QUALITY)]

    jobs: Jobs = {
        "carriers": lambda: draw_patterns(figures, store, axes),
        "label_figures": lambda: [
            *scores.few_labels(figures, results),
            *scores.by_subject(figures, results),
        ],
        "controls": lambda: list(scores.controls(figures, results)),
        "masking": lambda: list(scores.masking(figures, results)),
        "study_pictures": lambda: list(draw_signal_manifolds(figures, results, store.table)),
    }
    for entry in results.leaderboard:
        jobs["model", entry["name"]] = functools.partial(of_model, entry["name"])
    for number, name in enumerate(list(store.recordings)[:MAX_QUALITY_FIGURES], start=1):
        jobs["recording", name] = functools.partial(of_recording, number, store.recordings[name])
    return jobs


def _render(content: dict[str, Any], pictures: Iterable[Picture], figures: Path) -> str:
    """Fill the page's template, with as many of the pictures inside it as MAX_BYTES allows."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters["in_study"] = lambda path: (
        f"reports/figures/{path.relative_to(figures).as_posix()}"
        if path.is_relative_to(figures)
        else f"reports/sweep/{path.name}"
    )
    template = environment.get_template("page.html")
    scripts = explorer.scripts() if content["explorer"] else []
    # The page's policy lets no other script run, whatever a label or a file's name may hold.
    hashes = [base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts]
    content |= {"scripts": scripts, "hashes": hashes}
    room = MAX_BYTES - len(template.render(content, images={}).encode())
    return template.render(content, images=inlined(pictures, room))


def _tables(results: Results) -> dict[str, Any]:
    """Return the tables that concern the whole study, by their names in the template."""
    tidy, alpha = results.tables, results.data["alpha"]
    probes = tidy.get("probes", pd.DataFrame(columns=["label", "kind"]))
    contrasts = itertools.chain(*results.data.get("contrasts", {}).values())
    names = [*results.leaderboard[0]["findings"], *contrasts]
    labels = [name for name in names if name in set(probes.label)]
    return {
        "leaderboard": tables.leaderboard(results),
        "findings": tables.findings(results),
        "expected": tables.expected(results),
        "few_labels": tables.few_labels(results),
        "protocols": [(label, tables.protocols(probes, label, alpha)) for label in labels],
        "reveals": tables.reveals(probes, alpha),
        "study_tables": list(analysis_tables.study_tables(results)),
        **{
            name: getattr(tables, name)(tidy[name]) if name in tidy else []
            for name in ("reconstruction", "clustering")
        },
    }


def _model(entry: dict[str, Any], results: Results, pictures: list[Picture]) -> dict[str, Any]:
    """Return what the page shows in one model's section."""
    name = entry["name"]
    return {
        "name": name,
        "verdict_table": results.verdict_table(entry),
        "pictures": pictures,
        "tables": list(analysis_tables.model_tables(results, name)),
        "clustering": tables.by_subject(results.of_model("clustering", name)),
    }


def _recordings(store: EpochStore, drawn: dict[object, Any]) -> list[dict[str, Any]]:
    """Return the quality records to list: the first ones, and later ones that have a warning."""
    entries = [
        {**record, "name": name, "pictures": drawn.get(("recording", name), [])}
        for name, record in store.recordings.items()
    ]
    warning = [entry for entry in entries[MAX_RECORDINGS:] if entry["notes"]]
    return entries[:MAX_RECORDINGS] + warning[:MAX_RECORDINGS]


def _sweep(folder: Path) -> dict[str, Any] | None:
    """Return the sweep's table, count of trials and figures; None if there was no sweep."""
    if not (folder / "trials.csv").exists():
        return None
    trials = pd.read_csv(folder / "trials.csv").convert_dtypes()
    pictures = [Picture(folder / f"{name}.png", caption) for name, caption in SWEEP.items()]
    return {
        "table": tables.Shown.of("Trials.", trials, digits=4),
        "tried": int((trials.state != "fail").sum()),
        "pictures": [picture for picture in pictures if picture.path.exists()],
    }
