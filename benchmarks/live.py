"""A new person's real recordings of 64 channels, replayed in chunks: delay, and agreement."""

import contextlib
import io
import tempfile
import time
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import yaml

from benchmarks.public_tasks import public_data
from eeglatent import Decoder, load_decoder
from eeglatent.commands.describing import Flags
from eeglatent.commands.initialising import init
from eeglatent.config.study import Study
from eeglatent.stages import evaluate, ingest, prepare, preprocess, train

CHUNK_S, STEP_S = 0.05, 1.0
MODEL = "concord"
STUDY = [
    "dataset.subjects=[1, 2, 3, 4]",
    "dataset.include=['*R01.edf', '*R02.edf', '*R03.edf']",
    "epochs.length_s=2",
    "evaluation.masking=none",
    "evaluation.permutations=19",
    "evaluation.alpha=0.05",
    "evaluation.folds=2",
    "compute.workers=1",
]
CLEANINGS = {
    "filters and reference": ["cleaning.reference=average", "cleaning.ica=false"],
    "with PyPREP and ICA": [],
}
#: The new person's runs for each label.
RUNS = {"eyes": (1, 2), "task": (3,)}


def fit_study(folder: Path, settings: list[str]) -> Study:
    init(folder, "physionet", public_data() / "eegmmidb", "quick", False, Flags(settings=settings))
    text = (folder / "params.yaml").read_text(encoding="utf-8")
    params = yaml.safe_load(text) | {"models": {MODEL: {}}}
    (folder / "params.yaml").write_text(yaml.safe_dump(params), encoding="utf-8")
    study = Study(folder)
    for stage in (ingest, preprocess, prepare):
        stage.run(study)
    train.run(study, MODEL)
    evaluate.run(study)
    return study


def replay(decoder: Decoder, raw: mne.io.BaseRaw) -> pd.DataFrame:
    """Return a row for each window, with the time of the call that gave it."""
    sfreq, samples, rows = raw.info["sfreq"], raw.get_data(), []
    stream, size = decoder.live(sfreq, raw.ch_names, step_s=STEP_S), round(CHUNK_S * sfreq)
    for first in range(0, samples.shape[1], size):
        wall_s, cpu_s = time.perf_counter(), time.process_time()
        table = stream.push(samples[:, first : first + size])
        wall_s, cpu_s = time.perf_counter() - wall_s, time.process_time() - cpu_s
        if not table.empty:
            rows.append(table.assign(wall_ms=1e3 * wall_s, cpu_ms=1e3 * cpu_s))
    return pd.concat(rows)


def compare(decoder: Decoder, runs: tuple[int, ...]) -> dict[str, float]:
    """Compare live use with `predict` on the same windows, both with the stored statistics."""
    decoder.set_params(statistics="stored")
    live, offline = [], []
    for number in runs:
        file = public_data() / "eegmmidb" / "S005" / f"S005R{number:02d}.edf"
        raw = mne.io.read_raw_edf(file, preload=True, verbose="error").set_annotations(None)
        offline.append(decoder.predict(raw).assign(run=number))
        live.append(replay(decoder, raw).assign(run=number))
    delays = pd.concat(live)
    both = delays.merge(pd.concat(offline), on=["run", "onset_s"], suffixes=("", "_offline"))
    differences = [both[f"p_{name}"] - both[f"p_{name}_offline"] for name in decoder.classes_]
    return {
        "windows": len(both),
        "same class": np.mean(both.predicted == both.predicted_offline),
        "mean |dp|": np.abs(differences).mean(),
        "CPU ms": delays.cpu_ms.median(),
        "CPU ms, 99%": delays.cpu_ms.quantile(0.99),
        "wall ms": delays.wall_ms.median(),
        "wall ms, 99%": delays.wall_ms.quantile(0.99),
    }


def run() -> None:
    for cleaning, settings in CLEANINGS.items():
        with (
            tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
            contextlib.redirect_stdout(io.StringIO()),
            warnings.catch_warnings(action="ignore"),
        ):
            folder = fit_study(Path(scratch, "study"), [*STUDY, *settings]).models / MODEL
            rows = {name: compare(load_decoder(folder, label=name), RUNS[name]) for name in RUNS}
        print(f"{cleaning}\n{pd.DataFrame(rows).T.round(3).to_string()}", flush=True)
