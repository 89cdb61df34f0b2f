"""reports/index.html: one page, with its figures inside it, that needs no network or script."""

import base64
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from eeglatent import __version__
from eeglatent.config.learning import Report
from eeglatent.epochs.store import EpochStore
from eeglatent.evaluation.results import Results
from eeglatent.evaluation.verdicts import main_protocol
from eeglatent.files import atomic, write_text
from eeglatent.forking import forked_map
from eeglatent.report import analysis_tables, tables
from eeglatent.report.analysis_figures import draw_analyses, draw_signal_manifolds
from eeglatent.report.model_figures import draw_masking, draw_model
from eeglatent.report.study_figures import draw_controls, draw_quality
from eeglatent.terminal import track

#: Later recordings are described in words only.
MAX_QUALITY_FIGURES = 100


def write_report(results: Results, store: EpochStore, settings: Report) -> None:
    with atomic(results.folder / "figures") as figures:
        figures.mkdir()
        models = forked_map(
            lambda entry: _model(figures / entry["name"], entry, results, settings),
            results.leaderboard,
        )
        page = _template().render(
            version=__version__,
            data=results.data,
            warnings=results.metrics["warnings"],
            best=results.leaderboard[0],
            shape=store.signals.shape,
            sfreq=store.sfreq,
            skipped=store.origin["skipped"],
            leaderboard=tables.leaderboard(results),
            findings=tables.findings(results),
            few_labels=tables.few_labels(results),
            aligned_by=store.design.adapts_by,
            models=list(track(models, "Figures", len(results.leaderboard))),
            study_pictures=list(draw_signal_manifolds(figures, results, store.table)),
            study_tables=list(analysis_tables.of_study(results)),
            recordings=_recordings(figures / "quality", store),
            sweep=_sweep(results.folder / "sweep"),
            **_scores(figures, results),
        )
    write_text(results.folder / "index.html", page)


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["inline"] = lambda path: base64.b64encode(path.read_bytes()).decode()
    return environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8"))


def _scores(figures: Path, results: Results) -> dict[str, Any]:
    found, data = results.tables, results.data
    content: dict[str, Any] = {"controls": [], "protocols": [], "reveals": None, "masking": []}
    if (probes := found.get("probes")) is not None:
        protocol = main_protocol(results.leaderboard[0]["uses_labels"])
        labels = sorted(data["labels"], key=lambda label: label != data["target"])
        for number, label in enumerate(labels):
            rows = probes[(probes.label == label) & (probes.protocol == protocol)]
            if len(rows):
                # Windows and macOS take two names that differ only in case for one.
                is_taken = label.lower() in map(str.lower, labels[:number])
                path = figures / f"controls-{label}{f'-{number}' * is_taken}.png"
                draw_controls(path, rows, f"{label} ({protocol})")
                caption = f"{label}, with intervals over {rows.interval_over.iloc[0]}."
                content["controls"].append((path, caption))
                content["protocols"].append((label, tables.protocols(probes, label, data["alpha"])))
        content["reveals"] = tables.reveals(probes, data["alpha"])
    for name, rows in found["masking"].groupby("model") if "masking" in found else []:
        draw_masking(path := figures / name / "masking.png", rows, name)
        content["masking"].append((path, f"What {name} needs in order to tell {data['target']}."))
    for name, lay_out in [
        ("reconstruction", tables.reconstruction),
        ("clustering", tables.clustering),
    ]:
        content[name] = lay_out(found[name]) if name in found else []
    return content


def _model(
    folder: Path, entry: dict[str, Any], results: Results, settings: Report
) -> dict[str, Any]:
    return {
        **entry,
        "pictures": [
            *draw_model(folder, entry["name"], results, settings),
            *draw_analyses(folder, entry["name"], results),
        ],
        "tables": [
            *analysis_tables.of_model(results, entry["name"]),
            *tables.by_subject(results.of_model("clustering", entry["name"])),
        ],
    }


def _recordings(folder: Path, store: EpochStore) -> list[dict[str, Any]]:
    entries = [
        {**record, "name": name, "picture": None} for name, record in store.recordings.items()
    ]
    drawn = entries[:MAX_QUALITY_FIGURES]
    for number, entry in enumerate(drawn, start=1):
        entry["picture"] = folder / f"{number:03d}.png"
    drawing = forked_map(lambda entry: draw_quality(entry["picture"], entry), drawn)
    list(track(drawing, "Quality", len(drawn)))
    return entries


def _sweep(folder: Path) -> dict[str, Any] | None:
    if not (folder / "trials.csv").exists():
        return None
    trials = pd.read_csv(folder / "trials.csv").convert_dtypes()
    return {
        "table": tables.Shown.of("Trials.", trials, digits=4),
        "pictures": [(path, f"The sweep's {path.stem}.") for path in sorted(folder.glob("*.png"))],
    }
