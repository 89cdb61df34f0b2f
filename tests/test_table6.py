"""The benchmark of Table 6, on made-up trials and narrow networks."""

import json
from pathlib import Path

import numpy as np
import pytest

from eeglatent import Encoder
from eeglatent.encoder.adaptation import embed_groups

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(Path(__file__).parents[1])
    from benchmarks import table6
    from benchmarks.fine_tuning import fine_tune
    from benchmarks.table6 import rows
    from benchmarks.table6.experiment import Experiment, OutOfTimeError, Trials

POOL = [1, 2]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Two subjects with a 10 Hz rhythm at C3 or C4. The second's sides are swapped."""
    (data := tmp_path / "bci-iv-2b").mkdir()
    rng, y = np.random.default_rng(0), np.arange(16) % 2
    for subject, session in np.ndindex(2, 5):
        x = rng.normal(size=(16, 3, 256))
        phases = rng.uniform(0, 2 * np.pi, (16, 1))
        x[np.arange(16), 2 * (y ^ subject)] += 3 * np.sin(np.arange(256) * np.pi / 6.4 + phases)
        file = data / f"sub-{subject + 1}_ses-{session + 1}.npz"
        np.savez(file, data=x, labels=np.array(["left", "right"])[y], sfreq=128)
    monkeypatch.setenv("EEGLATENT_TEST_DATA", str(tmp_path))
    narrow = {"width": 2, "latent_size": 4, "heads": 1, "layers": 1, "feedforward": 4}
    monkeypatch.setattr(rows, "UNIVERSAL_SETTINGS", narrow)
    monkeypatch.setattr(rows, "CLASSIFIER_SETTINGS", {"filters": 2})
    return tmp_path / "scores"


def cells(folder, row, protocol="*"):
    files = sorted(folder.glob(f"*/{row}/{protocol}-*.json"))
    return [json.loads(file.read_bytes()) for file in files]


@pytest.mark.parametrize("protocol", table6.PROTOCOLS)
def test_no_model_gets_the_labels_of_tested_trials(folder, protocol):
    trials = Trials.read(POOL)
    split = Experiment(trials, folder, np.inf).split(protocol, 2)
    assert set(trials.subject[split.test]) == {2}
    assert not set(split.test) & {*split.train, *split.pooled}
    if protocol == "competition":
        assert set(trials.session[split.test]) == {4, 5}
        assert set(trials.session[split.unlabelled]) == {1, 2, 3}
    else:
        assert set(trials.subject[split.pooled]) == {1}


def test_windows_overlap_by_half_and_know_their_trial():
    x = np.arange(2 * 3 * 512).reshape(2, 3, 512)
    windows, trial = rows.windows(x)
    assert trial.tolist() == [0] * 7 + [1] * 7
    np.testing.assert_array_equal(windows[8], x[1, :, 64:192])


def test_a_rhythm_is_decoded_within_a_subject_and_misleads_across_swapped_ones(folder, capsys):
    table6.run(["fbcsp", "classical-spectrum"], pool=POOL, folder=folder)
    for row in ("fbcsp", "classical-spectrum"):
        assert min(cell["accuracy"] for cell in cells(folder, row, "competition")) > 0.9
        assert max(cell["accuracy"] for cell in cells(folder, row, "paper")) < 0.1
    assert "| FBCSP | 100.0 | 100.0 | - |" in capsys.readouterr().out


def test_stored_cells_are_not_scored_again(folder, capsys):
    table6.run(["fbcsp"], [1], pool=POOL, folder=folder)
    capsys.readouterr()
    table6.run(["fbcsp"], pool=POOL, folder=folder, hours=0)
    assert "100.0 (of 1)" in capsys.readouterr().out
    table6.run(["fbcsp"], pool=POOL, folder=folder)
    printed = capsys.readouterr().out
    assert "subject 2:" in printed
    assert "subject 1:" not in printed


@pytest.mark.slow
def test_fine_tuning_draws_the_classes_apart_in_new_sessions_and_leaves_its_source_alone(folder):
    def separation(bundle):
        z, y = embed_groups(bundle, trials.x, trials.recording)[~early], trials.y[~early]
        return np.sum((z[y == 0].mean(axis=0) - z[y == 1].mean(axis=0)) ** 2) / z.var(axis=0).sum()

    trials = Trials.read([1])
    early = trials.session <= 3
    x, y, groups = trials.x[early], trials.y[early], trials.recording[early]
    frozen = Encoder("concord-net", max_epochs=0, random_state=0).fit(x, groups=groups).bundle_
    frozen_id = frozen.id
    assert separation(fine_tune(frozen, x, y, groups, steps=20)) > separation(frozen)
    assert frozen.id == frozen_id


@pytest.mark.slow
def test_a_stopped_training_goes_on_to_the_same_weights(folder):
    def trained(name, deadline):
        experiment = Experiment(Trials.read(POOL), folder / name, deadline, 3)
        rows.supervised("eegnet", experiment, experiment.split("competition", 1))
        return experiment.once("eegnet", "competition", None)

    for _ in range(2):  # one training epoch each
        with pytest.raises(OutOfTimeError):
            trained("stopped", 0)
    assert trained("stopped", np.inf).id == trained("whole", np.inf).id


@pytest.mark.slow
def test_every_network_runs_and_a_shortened_one_is_marked(folder, capsys):
    names = ["veegnet1", "veegnet2", "universal", "universal-cnn"]
    table6.run(names, [1], pool=POOL, folder=folder, max_training_epochs=1)
    lines = capsys.readouterr().out.splitlines()
    assert [len(cells(folder, name)) for name in names] == [2] * 4
    scored = [line for line in lines if line.endswith("(of 1) |")]
    assert len(scored) == 2 * 5  # the CNN also has a line by window
    assert all("SHORTENED to 1" in line for line in scored)
    assert all("ERROR OVER 1%" in line for line in scored if "universal" in line)
    options = {"max_training_epochs": 1, "classifier_steps": 1}
    table6.run(["universal-cnn"], [1], ["paper"], POOL, folder=folder, **options)
    assert "SHORTENED to 20 steps on 80 trials" in capsys.readouterr().out
