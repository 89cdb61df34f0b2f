"""The decoders of a simulated study: stored, registered, served, and used on files and streams."""

import copy
import json
import re
import shutil
import warnings

import mne
import numpy as np
import pandas as pd
import pytest
from studies import edit, make_study, run_stages

from eeglatent import InputError, load_decoder, load_encoder
from eeglatent.config.study import Study
from eeglatent.epochs.store import EpochStore
from eeglatent.stages import check
from eeglatent.tracking import registry
from eeglatent.tracking.loading import open_registry
from eeglatent.tracking.location import Location
from eeglatent.verdicts.results import Results

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

SFREQ, CHANNELS = 160, ["Fz", "Cz", "Pz", "Oz"]
MODEL = "classical-spectrum"


def recording(seed, states):
    """Simulate a trial of 2 s for each state. "closed" has alpha at Oz."""
    rng = np.random.default_rng(seed)
    times_s = np.arange(2 * SFREQ * len(states)) / SFREQ
    signal = rng.normal(size=(4, len(times_s))) + 50
    signal[3] += np.repeat(np.equal(states, "closed"), 2 * SFREQ) * np.sin(20 * np.pi * times_s)
    raw = mne.io.RawArray(1e-5 * signal, mne.create_info(CHANNELS, SFREQ, "eeg"))
    return raw.set_annotations(mne.Annotations(2 * np.arange(len(states)), 0, states))


def mixed(seed):
    return recording(seed, np.random.default_rng(seed).permutation(["open", "closed"] * 12))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("decoders")
    (data := folder / "data").mkdir()
    for subject in range(1, 5):
        mixed(subject).save(data / f"sub-{subject}_raw.fif")
    changes = {"epochs": {"length_s": 2, "start_s": 0}, "cleaning": {"highpass_hz": 1}}
    changes["dataset"] = {"assumed": ["subjects"]}
    study = make_study(folder / "study", changes, data=data)
    study = edit(study, {"models": {MODEL: {}}})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(registry, "verify", lambda *_: None)
        run_stages(study, "ingest", "preprocess", "prepare", "train", "evaluate", "promote")
    return study


@pytest.fixture
def study(original, tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "verify", lambda *_: None)
    moved = Study(shutil.copytree(original.root, tmp_path / "copy"))
    Location.for_study(moved.root).repair_paths()
    return moved


@pytest.fixture(scope="module")
def decoder(original):
    return load_decoder(f"eeg-encoder@{MODEL}", original.root)


@pytest.fixture
def predict(original, cli, tmp_path):
    def run(*arguments):
        options = ("--out", tmp_path / "p.csv", "--study", original.root)
        status, output, errors = cli("predict", f"eeg-encoder@{MODEL}", *arguments, *options)
        assert status == 0, errors
        return pd.read_csv(tmp_path / "p.csv"), " ".join(output.split())

    return run


def test_the_expected_score_is_the_reports_and_the_others_stand_beside_it(original):
    tables = Results.read(original.reports).tables
    (expected,) = tables["expected"].itertuples()
    probes = tables["probes"].query("kind == 'encoder' and label == 'event'").set_index("protocol")
    assert expected.is_of_new_subjects
    assert expected.adapted == pytest.approx(probes.accuracy[expected.protocol])
    assert (expected.low, expected.high) == tuple(probes.loc[expected.protocol, ["low", "high"]])
    assert expected.checked >= expected.adapted - 0.02
    assert expected.one_class >= expected.lone_epoch - 0.03 > 0.7


def test_the_page_shows_them(study):
    run_stages(study, "sweep", "report")
    (expected,) = Results.read(study.reports).tables["expected"].itertuples()
    page = (study.reports / "index.html").read_text(encoding="utf-8")
    table = page.partition("File of one class")[2].partition("</table>")[0]
    scores = (expected.adapted, expected.checked, expected.one_class, expected.lone_epoch)
    assert re.findall(r"\d\.\d\d", table) == [f"{score:.2f}" for score in scores]


def test_the_labels_of_the_test_set_do_not_reach_the_probe(study, decoder):
    table = pd.read_parquet(path := study.epochs / "epochs.parquet")
    is_test = table.part == "test"
    table.loc[is_test, "event"] = table.event[is_test].map({"open": "closed", "closed": "open"})
    table.to_parquet(path, index=False)
    run_stages(study, "evaluate")
    assert load_decoder(study.models / MODEL).predictor_.probe == decoder.predictor_.probe


def test_the_command_predicts_without_reading_the_labels(predict, tmp_path):
    raw = mixed(9)
    raw.save(file := tmp_path / "sub-9_raw.fif")
    table, output = predict(file)
    assert list(table.columns[-3:]) == ["predicted", "p_closed", "p_open"]
    assert (table.predicted == table.event).mean() > 0.9
    assert "event: decodable" in output and "for a new person" in output
    assert "rests on what was assumed and not confirmed: who the subjects are" in output
    assert output.count("Warning") == 1 and not list(tmp_path.glob("*.png"))
    raw.annotations.rename({"open": "closed"})
    raw.save(file, overwrite=True)
    np.testing.assert_array_equal(predict(file)[0].p_open, table.p_open)


def test_files_of_one_class_without_events_are_pooled_and_drawn(predict, tmp_path):
    (folder := tmp_path / "new").mkdir()
    for subject, state in [(8, "open"), (9, "closed")]:
        raw = recording(subject, [state] * 20).set_annotations(None)
        raw.save(folder / f"sub-{subject}_raw.fif")
    table, output = predict(folder, "--by", "subject")
    assert table[["subject", "n_epochs", "predicted"]].values.tolist() == [
        [8, 20, "open"],
        [9, 20, "closed"],
    ]
    assert min(table.p_open[0], table.p_closed[1]) > 0.8
    assert "mostly one class" in output
    assert (tmp_path / "p-over-time.png").read_bytes().startswith(b"\x89PNG")
    erased, _ = predict(folder, "--by", "recording", "--statistics", "adapted")
    assert erased.p_open.between(0.3, 0.7).all()


def test_a_table_says_whose_the_files_are(predict, tmp_path):
    (folder := tmp_path / "new").mkdir()
    for name in "ab":
        mixed(9).save(folder / f"{name}_raw.fif")
    (table := folder / "whose.csv").write_text("file,subject\na_raw.fif,x\nb_raw.fif,y\n", "utf-8")
    assert "do not say whose" in predict(*folder.glob("*.fif"), "--by", "subject")[1]
    assert list(predict(folder, "--by", "subject", "--table", table)[0].subject) == ["x", "y"]


def test_an_edit_of_the_studys_table_changes_its_fingerprint(study):
    (table := study.root / "recordings.csv").write_text("file,subject\n", "utf-8")
    study, fingerprints = edit(study, {"dataset": {"table": table.name}}), set()
    for subject in "121":
        table.write_text(f"file,subject\nsub-1_raw.fif,{subject}\n", "utf-8")
        check.run(study)
        fingerprints.add((study.fingerprints / "recordings").read_text("utf-8"))
    assert len(fingerprints) == 2


def test_a_far_recording_and_a_label_that_is_not_decodable_are_warned_of(study, predict, tmp_path):
    mixed(9).apply_function(lambda x: 8 * x).save(file := tmp_path / "sub-9_raw.fif")
    assert "far from the training data" in predict(file)[1]
    table = pd.read_parquet(path := study.epochs / "epochs.parquet")
    table["event"] = np.random.default_rng(0).permutation(table.event)
    table.to_parquet(path, index=False)
    run_stages(study, "evaluate")
    with pytest.warns(UserWarning, match="is 'not decodable'"):
        load_decoder(study.models / MODEL).predict(mixed(9))


def test_a_raw_in_memory_gives_what_its_file_gives(original, decoder, tmp_path):
    raw, encoder = mixed(9), load_encoder(f"eeg-encoder@{MODEL}", original.root)
    raw.save(file := tmp_path / "sub-9_raw.fif", fmt="double")
    before = raw.get_data()
    np.testing.assert_allclose(decoder.predict_proba(raw), decoder.predict_proba([file]), atol=1e-6)
    np.testing.assert_allclose(encoder.embed(raw).z3, encoder.embed([str(file)]).z3, atol=1e-5)
    np.testing.assert_array_equal(raw.get_data(), before)
    assert list(encoder.embed(mne.io.read_raw_fif(file)).subject.unique()) == ["9"]
    assert len(decoder.predict([raw, mixed(8)], by="recording")) == 2
    assert decoder.calibrate(raw).predictor_.person.y.sum() == 12


def test_embed_warns_of_one_class_and_can_keep_it(original, capsys):
    encoder = load_encoder(f"eeg-encoder@{MODEL}", original.root)
    encoder.embed(mixed(9))
    assert "one class" not in capsys.readouterr().out
    raws = [recording(8, ["open"] * 20), recording(9, ["closed"] * 20)]

    def contrast(statistics):
        means = encoder.embed(raws, statistics).groupby("event").mean(numeric_only=True)
        return np.linalg.norm(means.filter(regex=r"^z\d").diff().iloc[1])

    assert contrast("stored") > 1 and "one class" not in capsys.readouterr().out
    assert contrast("adapted") < 1e-3 and "mostly one class" in capsys.readouterr().out


def test_mlflow_serves_the_versions_decoder(original, decoder, monkeypatch):
    import mlflow

    monkeypatch.setenv("MLFLOW_TRACKING_URI", Location.for_study(original.root).uri)
    uri = open_registry(original.root).resolve(MODEL).tags["decoder_uri"]
    served, x = (
        mlflow.pyfunc.load_model(uri),
        np.array(EpochStore.open(original.epochs).signals[:20]),
    )
    np.testing.assert_allclose(served.predict(x).p_open, decoder.predict_proba(x)[:, 1])
    adapted = served.predict(x, params={"label": "event", "one_group": True})
    np.testing.assert_allclose(adapted.p_open, decoder.predict_proba(x, [0] * 20)[:, 1])


def test_a_version_that_is_scored_anew_gets_the_new_decoder_and_never_a_stale_one(study, decoder):
    old = open_registry(study.root).resolve(MODEL)
    study = edit(study, {"evaluation": {"folds": 2}})
    run_stages(study, "evaluate")
    name = f"eeg-encoder/{old.number}"
    assert load_decoder(name, study.root).predictor_.record == decoder.predictor_.record
    old.local_decoder_record(Location.for_study(study.root)).unlink()
    with pytest.raises(InputError, match="decoder of other results"):
        load_decoder(name, study.root)
    run_stages(study, "promote")
    entries = {entry["name"]: entry for entry in Results.read(study.reports).leaderboard}
    loaded = load_decoder(name, study.root).predictor_.record
    assert loaded.id == entries[MODEL]["decoder_id"] != old.decoder_id


@pytest.mark.parametrize("lost", ["mlflow.db", "mlruns/*/*/artifacts/decoder-*/*/*/decoder.json"])
def test_check_restores_the_decoders(study, decoder, lost):
    assert [path.unlink() for path in list(study.root.glob(lost))]
    check.run(study)
    version = open_registry(study.root).resolve(MODEL)
    assert version.local_decoder_record(Location.for_study(study.root)).exists()
    assert version.decoder_id == decoder.predictor_.record.id


def test_results_without_decoders_give_versions_that_say_how_to_get_one(study):
    metrics = json.loads((path := study.reports / "metrics.json").read_bytes())
    for entry in metrics["leaderboard"]:
        del entry["decoder_id"]
    path.write_text(json.dumps(metrics), encoding="utf-8")
    check.run(study)
    assert load_encoder(study=study.root).channels_ == CHANNELS
    with pytest.raises(InputError, match=r"without a decoder. `dvc repro`"):
        load_decoder(study=study.root)


def test_an_unknown_label_is_named(original):
    with pytest.raises(InputError, match="Did you mean 'event'"):
        load_decoder(study=original.root, label="evnt")


def replay(stream, samples, size):
    chunks = np.split(samples, range(size, samples.shape[1], size), axis=1)
    return pd.concat([stream.push(chunk) for chunk in chunks], ignore_index=True)


def test_a_replayed_file_agrees_with_predict(decoder):
    raw = mixed(9)
    offline = decoder.predict(raw)
    stored = copy.copy(decoder).set_params(statistics="stored").predict(raw)
    rows = np.vstack([raw.get_data()[::-1] * 1e6, np.full(raw.n_times, np.nan)])
    live = replay(decoder.live(SFREQ, [*CHANNELS[::-1], "counter"], unit="uV"), rows, 100)
    np.testing.assert_array_equal(live.onset_s, offline.onset_s)
    np.testing.assert_allclose(live.p_open, stored.p_open, atol=0.05)
    assert (live.predicted == offline.predicted).mean() > 0.9


@pytest.mark.parametrize(("sfreq", "step_s"), [(160, 0.25), (128, 7), (173.61, 2)])
def test_neither_the_chunks_nor_the_future_change_a_window(decoder, sfreq, step_s):
    samples = mixed(9).crop(0, 16).resample(sfreq).get_data()
    whole = decoder.live(sfreq, step_s=step_s).push(samples)
    assert len(whole) == 14 // step_s + 1
    pd.testing.assert_frame_equal(replay(decoder.live(sfreq, step_s=step_s), samples, 37), whole)
    samples[:, int(9.01 * sfreq) :] *= 3
    changed, is_past = decoder.live(sfreq, step_s=step_s).push(samples), whole.onset_s <= 7
    pd.testing.assert_frame_equal(changed[is_past], whole[is_past])
    assert (changed.p_open != whole.p_open)[~is_past].all()


def test_a_stream_names_its_mistakes_and_survives_them(decoder):
    samples = mixed(9).get_data()
    with pytest.warns(UserWarning, match="`calibrate` the decoder"):
        stream = decoder.live(SFREQ)
    assert stream.push(samples[:, :0]).empty and stream.push(samples[:, :100]).empty
    for chunk, message in [(samples.T, "Transpose"), (samples * np.nan, "reset")]:
        with pytest.raises(InputError, match=message):
            stream.push(chunk)
    with warnings.catch_warnings(action="error"):
        later = stream.push(samples[:, 100:])
    stream.reset()
    pd.testing.assert_frame_equal(stream.push(samples), later)
    with pytest.warns(UserWarning, match="Check its unit"):
        decoder.live(SFREQ).push(samples * 1e6)
    with pytest.raises(InputError, match="lacks the channels Oz"):
        decoder.live(SFREQ, CHANNELS, bads=["Oz"])
