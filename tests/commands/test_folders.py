"""What `inspect`, `init` and `embed` make of a whole folder."""

import ast
import json
import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import vendor_writers as vendors
import writers
from folders import fitted, outlook, write_table
from studies import make_study, read_all, run_stages

import eeglatent
from eeglatent import load_encoder
from eeglatent.commands.preview import Preview
from eeglatent.config.data import Dataset
from eeglatent.config.params import Params, read_params
from eeglatent.encoder.tables import vectors_in
from eeglatent.sources.reading import open_recording
from eeglatent.sources.survey import survey


def test_other_files_are_passed_over_and_named(tmp_path):
    writers.pulsed(seconds=60).export(tmp_path / "sub-1.edf")
    pd.DataFrame(writers.microvolts(seconds=60).T, columns=writers.NAMES).to_csv(
        tmp_path / "sub-1.csv"
    )
    (tmp_path / "cleaned").mkdir()
    writers.pulsed(seed=1).export(tmp_path / "cleaned" / "sub-1.edf")
    (tmp_path / "sub-2.TRC").write_bytes(bytes(999))
    (tmp_path / "README.txt").write_bytes("Größe\n".encode("latin-1") * 99)
    np.savez(tmp_path / "positions.npz", xyz=np.ones((4, 3)))
    log = pd.DataFrame({"trial": range(300), "rt": np.random.default_rng(0).random(300)})
    log.to_csv(tmp_path / "responses.csv", index=False)
    found = fitted(tmp_path, sfreq=writers.SFREQ)
    assert ([r.source.name for r in found.survey.recordings], found.survey.problems) == (
        ["sub-1.edf"],
        [],
    )
    notes = " ".join(found.survey.notes + found.notes)
    assert "README" not in notes
    for name in ("sub-1.csv", "cleaned", "sub-2.TRC", "positions.npz", "responses.csv"):
        assert name in notes


def test_a_study_that_names_no_formats_reads_no_new_ones(tmp_path):
    writers.pulsed().export(tmp_path / "a.edf")
    vendors.write_xdf(tmp_path / "b.xdf")
    found = survey(tmp_path, Dataset())
    assert (
        len(found.recordings),
        "dataset.formats lacks their format: b.xdf" in found.notes[0],
    ) == (1, True)


def test_folders_above_the_data_do_not_outrank_a_files_own_name(tmp_path):
    write_table(tmp_path / "s0815" / "eeg" / "P07.csv")
    assert read_all(tmp_path / "s0815" / "eeg")[0].source.fields["subject"] == "07"


def test_a_folder_of_a_class_is_no_subject(tmp_path):
    for seed, name in enumerate(["rest/rec1", "rest/rec2", "task/rec1", "task/rec2"]):
        write_table(tmp_path / f"{name}.csv", seed=seed)
    table = outlook(tmp_path).table
    assert (set(table.subject), set(table.condition)) == ({"unknown"}, {"rest", "task"})


def test_many_files_with_one_fault_give_one_line(tmp_path, cli):
    for number in range(40):
        np.savez(tmp_path / f"v{number}.npz", data=np.ones((2, 50 + number)))
        (tmp_path / f"w{number}.fif").write_bytes(bytes([number]) * 99)
    status, _, errors = cli("inspect", tmp_path)
    assert (status, errors.count("\n  - "), errors.count("Likewise 39 more")) == (2, 2, 2)
    assert "--sfreq" in errors


def test_messages_advise_only_settings_that_exist():
    def texts_in(file):
        nodes = ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        return [str(node.value) for node in nodes if isinstance(node, ast.Constant)]

    sections = {name: field.annotation for name, field in Params.model_fields.items()}
    advised = {
        (section, key)
        for package in ("sources", "commands", "cleaning")
        for file in (Path(eeglatent.__file__).parent / package).rglob("*.py")
        for text in texts_in(file)
        for section, key in re.findall(
            r"(?<![\w.])(dataset|events|epochs|cleaning)\.(?![tc]sv)([a-z_]+)", text
        )
    }
    assert len(advised) > 20
    assert [pair for pair in advised if pair[1] not in sections[pair[0]].model_fields] == []


def test_init_tells_the_epochs_and_writes_its_flags(tmp_path, cli):
    for seed, name in enumerate(["up/a1", "up/a2", "down/a3", "down/a4"]):
        write_table(tmp_path / "data" / f"{name}.csv", 1100, seed=seed)
    flags = [
        "--layout",
        "{mood}/{subject}.csv",
        "--sfreq",
        100,
        "--channels",
        "C3,C4",
        "--target",
        "mood",
    ]
    for setting in ("epochs.length_s=3", "models.concord.ridge=2", "dataset.exclude=*.bak"):
        flags += ["--set", setting]
    status, output, _ = cli("init", tmp_path / "study", "--data", tmp_path / "data", *flags)
    assert (status, "12 fixed windows of 3 s, which use 82% of the signal" in output) == (0, True)
    assert re.search(r"mood +down +2 +2 +6", output)
    params = read_params(tmp_path / "study" / "params.yaml")
    assert (params.dataset.layout, params.dataset.sfreq) == ("{mood}/{subject}.csv", 100)
    assert (params.dataset.channels, params.dataset.exclude) == (["C3", "C4"], ["*.bak"])
    assert (params.events.target, params.models["concord"]["ridge"]) == ("mood", 2)
    assert "a-cae" in params.models
    for setting, message in [("epochs.lenght_s=3", "Did you mean 'length_s'"), ("x", "KEY=VALUE")]:
        status, _, errors = cli("init", tmp_path / "other", "--set", setting)
        assert (status, message in errors) == (2, True)


@pytest.mark.parametrize(
    ("long", "flags", "remedy"),
    [
        ({"marker": np.arange(3000) % 300 == 5}, [], "--set dataset.events_from=none"),
        ({}, ["--set", "epochs.length_s=20"], "--set epochs.length_s=SECONDS"),
    ],
)
def test_a_study_that_would_drop_most_recordings_stops(tmp_path, cli, long, flags, remedy):
    write_table(
        tmp_path / "data" / "sub-1.csv",
        9000 if flags else 3000,
        **{k: 1 * v for k, v in long.items()},
    )
    for number in (2, 3):
        write_table(tmp_path / "data" / f"sub-{number}.csv", 1500, seed=number)
    command = ["init", tmp_path / "study", "--data", tmp_path / "data", *flags]
    status, _, errors = cli(*command)
    assert (status, "2 of 3 recordings" in errors, remedy in errors) == (2, True, True)
    assert not (tmp_path / "study").exists()
    assert cli(*command, "--skip-bad-files")[0] == 0


@pytest.mark.parametrize(
    ("folder", "flags", "dataset", "subjects", "channels", "classes"),
    [
        ("eegmat", {}, "files", 8, 19, ["1", "2"]),
        ("emotiv-objects", {}, "files", 12, 14, ["Apple", "Car", "Flower", "Human Face"]),
        ("adhd", {"sfreq": 128}, "files", 60, 19, ["ADHD", "Control"]),
        ("muse-ssvep/subject3", {"keep_channels": ["Right AUX"]}, "muse", 1, 5, ["1", "2"]),
        ("eegmmidb/S002", {}, "physionet", 1, 64, ["left fist", "rest", "right fist"]),
        (
            "ssvep-exoskeleton/subject01",
            {},
            "ssvep-exoskeleton",
            1,
            8,
            ["13 Hz", "17 Hz", "21 Hz", "rest"],
        ),
    ],
)
def test_real_folders_need_no_description(
    real_eeg, folder, flags, dataset, subjects, channels, classes
):
    fitting = fitted(real_eeg / folder, **flags)
    found = Preview.from_recordings(fitting.survey.recordings, fitting.params)
    assert (fitting.origin, fitting.survey.problems) == (dataset, [])
    assert (
        len({r.source.fields["subject"] for r in fitting.survey.recordings}),
        len(found.channels),
    ) == (subjects, channels)
    assert sorted(found.table[found.target].dropna().unique()) == classes


def test_embedding_reads_as_training_did(tmp_path, capsys):
    names = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905
    raw = writers.pulsed([*names, "Oz", "POz"], seconds=20)
    raw.apply_function(lambda x: 9 * x, picks=["Oz", "POz"])
    table = pd.DataFrame(1e6 * raw.get_data(names).T, columns=names).assign(time=raw.times)
    (data := tmp_path / "data").mkdir()
    table.assign(marker=writers.markers(raw.n_times)).to_csv(data / "P1R2.csv", index=False)
    changes = {
        "dataset": {"pattern": r"P(?P<subject>\d)R(?P<run>\d)"},
        "training": {"max_epochs": 0},
    }
    study = make_study(
        tmp_path / "study", changes | {"cleaning": {"reference": "average"}}, data=data
    )
    run_stages(study, "ingest", "preprocess", "prepare", "train")
    encoder = load_encoder(study.models / "a-cae")
    assert encoder.bundle_.preparation["cleaning"]["reference"] == "average"
    # In volts, with two more channels, in another order, and under a name that tells nothing.
    raw.reorder_channels(raw.ch_names[::-1]).save(tmp_path / "other_raw.fif")
    own, other = encoder.embed(data), encoder.embed(tmp_path / "other_raw.fif")
    np.testing.assert_allclose(vectors_in(other), vectors_in(own), atol=1e-4)
    assert (set(own.run), set(other.run)) == ({"2"}, {"unknown"})
    assert "does not match dataset.pattern" in capsys.readouterr().out


def test_inspect_json_holds_the_guesses_and_the_study(tmp_path, cli):
    for seed, name in enumerate(["sub1_rest", "sub1_task", "sub2_rest", "sub2_task"]):
        write_table(tmp_path / f"{name}.csv", seed=seed, Battery=80)
    found = json.loads(cli("inspect", tmp_path, "--json")[1])
    first = found["recordings"][0]
    assert (first["labels"], first["left_out"]) == ({"condition": "rest"}, {"Battery": "misc"})
    assert found["guessed"]["dataset"]["layout"] == "sub{subject}_{condition}"
    assert found["study"]["classes"] == {"condition": {"rest": 30, "task": 30}}
    assert outlook(tmp_path).target == found["study"]["target"] == "condition"


@pytest.mark.parametrize(("markers", "n_opened"), [(["Start"], 2), (["Start", "BAD_move"], 4)])
def test_stray_markers_are_dropped_without_opening_the_files_again(
    tmp_path, monkeypatch, markers, n_opened
):
    for number in (1, 2):
        raw = writers.pulsed(["Fz", "Cz", "Pz", "Oz"], seconds=60)
        raw.apply_function(lambda x, shift=number: np.roll(x, 999 * shift))
        raw.set_annotations(mne.Annotations(range(len(markers)), 0.5, markers))
        raw.save(tmp_path / f"sub-{number}_raw.fif")
    opened = []
    monkeypatch.setattr(
        "eeglatent.sources.survey.open_recording",
        lambda *given: opened.append(1) or open_recording(*given),
    )
    inference = fitted(tmp_path)
    assert (inference.params.dataset.events_from, len(opened)) == ("none", n_opened)
    again = survey(tmp_path, inference.params.dataset)
    for short, full in zip(inference.survey.recordings, again.recordings, strict=True):
        pd.testing.assert_frame_equal(short.events, full.events)
        assert (short.other_events, short.notes) == (full.other_events, full.notes)
        assert short.bad_spans == full.bad_spans
