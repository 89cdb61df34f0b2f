"""Real recordings, and Bath's real layout, through every stage at a small size."""

import pandas as pd
import pytest
from bath_tree import copy_metadata, write_session
from signals import SMALL
from studies import make_study, run_stages, shell

from eeglatent import load_encoder
from eeglatent.tracking import registry
from eeglatent.verdicts.results import Results

pytestmark = pytest.mark.slow


def test_the_bath_layout_with_the_thesis_recipe(real_eeg, tmp_path, capsys, monkeypatch):
    copy_metadata(real_eeg, root := tmp_path / "ds004306")
    sessions = {
        "sub-013/ses-01": "sub13_sess-01/sub12_sess01",
        "sub-03/ses-03": "sub03_sess-03/sub03_sess03",
    }
    for seed, (session, fdt) in enumerate(sessions.items()):
        write_session(root, session, f"derivatives/fdt_files/{fdt}.fdt", seconds=150, seed=seed)
    changes = {
        "models": {"b-transformer": SMALL["b-transformer"]},
        "cleaning": {"ica": True, "fit_s": 30, "ransac": False},
        "evaluation": {"cluster_on": "all"},
    }
    study = make_study(tmp_path / "study", changes, "bath", root, "thesis")
    monkeypatch.setattr(registry, "verify", lambda *_: None)  # which the next test runs
    run_stages(study)
    assert "first champion" in capsys.readouterr().out
    results = Results.read(study.reports)
    assert set(results.tables["clustering"].query("label == 'state'").kind) == {
        "encoder",
        "untrained",
        "cut",
    }
    assert any("padding alone" in line for line in results.metrics["warnings"])
    assert {"across modality", "across state"} <= set(results.tables["probes"].protocol)
    table = load_encoder(study=study.root).embed(root / "sub-03")
    assert (set(table.subject), set(table.state)) == ({"3"}, {"perception", "imagination"})


def test_real_ssvep_from_raw_files_to_embeddings(real_eeg, tmp_path, cli, monkeypatch):
    data = real_eeg / "ssvep-exoskeleton"
    changes = {"models": {"concord": {}}, "dataset": {"subjects": [1, 2, 3, 4]}}
    study = make_study(tmp_path / "study", changes, "ssvep-exoskeleton", data)
    shell(study.root, "eeglatent", "sweep", "--trials", "1")
    metrics = Results.read(study.reports).metrics
    assert [entry["name"] for entry in metrics["leaderboard"]] == ["concord", "sweep-best"]
    assert metrics["leaderboard"][0]["verdicts"][0].startswith("stimulus: confounded (")
    assert any("time alone gives it away" in line for line in metrics["warnings"])
    unseen = sorted(data.glob("subject08/*_raw.fif"))[0]
    monkeypatch.setenv("EEGLATENT_STUDY", str(study.root))
    assert cli("embed", "eeg-encoder@champion", unseen, "--out", tmp_path / "z.parquet")[0] == 0
    assert pd.read_parquet(tmp_path / "z.parquet").stimulus.value_counts().tolist() == [8] * 4


@pytest.mark.parametrize(
    ("folder", "dataset"),
    [("muse-p300", "muse"), ("bi2012-sample", None), ("formats/eeglab", None)],
)
def test_other_real_recordings_reach_the_report(real_eeg, tmp_path, folder, dataset):
    changes = {"models": {"concord": {}}, "cleaning": {"fit_s": 30}}
    study = make_study(tmp_path / "study", changes, dataset, real_eeg / folder)
    run_stages(study, "ingest", "preprocess", "prepare", "train", "sweep", "evaluate", "report")
    assert (
        Results.read(study.reports).leaderboard[0]["verdicts"][0].startswith("event: decodable (")
    )
