"""A study's disk space, with real DVC: what is linked to its cache, and that this harms nothing."""

import errno
import hashlib
import os
import re
import shutil
import stat
import sys

import pytest
from dvc.repo import Repo
from dvc_objects.fs import system
from studies import SMALLEST, edit, make_study, run_stages

from eeglatent.commands import describing, initialising
from eeglatent.commands.disk_space import StudySize, print_disk_space
from eeglatent.config.data import Simulation
from eeglatent.config.study import Study
from eeglatent.files import atomic
from eeglatent.sources.datasets.simulation import write_simulation

STAGES = ("ingest", "preprocess", "prepare", "train")


def files_in(*folders):
    return [file for folder in folders for file in folder.rglob("*") if file.is_file()]


def cached(study):
    return [file for file in files_in(study.root / ".dvc/cache/files") if not file.suffix]


def is_sound(file):
    return hashlib.md5(file.read_bytes()).hexdigest() == file.parent.name + file.name


def commit(study):
    """Put the outputs in the cache, as `dvc repro` does after each stage."""
    with pytest.MonkeyPatch.context() as patch, Repo(str(study.root)) as repo:
        patch.chdir(study.root)
        for stage in ("check", *STAGES):
            repo.commit(stage, force=True)


def no_links(*_, **__):
    raise OSError(errno.EPERM, "as on exFAT")


def append_as_root(file):
    mode = file.stat().st_mode
    file.chmod(mode | stat.S_IWUSR)
    file.write_bytes(file.read_bytes() + b"edited")
    file.chmod(mode)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A study of a user's recordings, inside another DVC repository."""
    outer = tmp_path_factory.mktemp("links")
    Repo.init(str(outer), no_scm=True).close()
    size = SMALLEST["dataset"]["simulation"]
    write_simulation(Simulation(**size, bad_channels=0), outer / "eeg")
    changes = {key: SMALLEST[key] for key in ("cleaning", "epochs")}
    study = make_study(
        outer / "study", changes | {"training": {"max_epochs": 0}}, data=outer / "eeg"
    )
    run_stages(study, "check", *STAGES)
    return study


@pytest.fixture
def uncommitted(made, tmp_path):
    return Study(shutil.copytree(made.root, made.root.with_name(tmp_path.name)))


@pytest.fixture
def study(uncommitted):
    commit(uncommitted)
    if _can_share_blocks(uncommitted.root / "params.yaml"):
        pytest.skip("on this file system DVC's copies share their blocks, and need no links")
    return uncommitted


def _can_share_blocks(file):
    try:
        system.reflink(str(file), f"{file}.shared")
    except OSError:
        return False
    return True


def test_signals_are_stored_once_and_nothing_else_is_linked(study):
    run_stages(study, "check")
    in_cache = {file.stat().st_ino for file in cached(study)}
    assert {file.stat().st_ino for file in files_in(study.root / "data")} <= in_cache
    for file in files_in(study.models, study.recordings):
        assert (file.stat().st_nlink, bool(file.stat().st_mode & stat.S_IWUSR)) == (1, True)
    assert not files_in(study.root.parent / ".dvc/cache")


def test_stages_that_are_run_by_hand_do_not_write_through_the_links(study):
    before, signals = cached(study), (study.epochs / "signals.npy").read_bytes()
    run_stages(edit(study, {"cleaning": {"highpass_hz": 2}}), *STAGES)
    assert (study.epochs / "signals.npy").read_bytes() != signals
    assert len(before) > 10
    assert all(map(is_sound, before))


def test_a_damaged_model_is_restored_and_a_damaged_signal_never_is(study, capsys, monkeypatch):
    run_stages(study, "check")
    weights, before = study.models / "a-cae/weights.safetensors", set(cached(study))
    content = weights.read_bytes()
    append_as_root(weights)
    append_as_root(study.epochs / "signals.npy")
    (damaged,) = (file for file in before if not is_sound(file))
    run_stages(study, "check")
    assert "1 of the study's outputs were changed in place" in capsys.readouterr().out
    assert set(cached(study)) == before - {damaged}
    monkeypatch.chdir(study.root)
    with Repo(str(study.root)) as repo:
        repo.checkout(["train@a-cae"], force=True)
    assert weights.read_bytes() == content


def test_without_links_the_cache_holds_copies_and_init_counts_them(
    uncommitted, monkeypatch, capsys
):
    size = StudySize(copied_bytes=2e9, cleaned_values=0, n_epochs=0, epoch_values=0, n_models=0)
    print_disk_space(size, uncommitted.root / "new")
    monkeypatch.setattr(os, "link", no_links)
    print_disk_space(size, uncommitted.root / "new")
    assert re.findall(r"need about (\d) GB", capsys.readouterr().out) == ["2", "4"]
    commit(uncommitted)
    assert {file.stat().st_nlink for file in cached(uncommitted)} == {1}


@pytest.mark.parametrize("is_simulated", [False, True])
def test_init_foresees_the_size_of_the_signals(made, tmp_path, monkeypatch, is_simulated):
    sizes = []
    monkeypatch.setattr(initialising, "print_disk_space", lambda size, _: sizes.append(size))
    values = {"cleaning.reference": "none", "cleaning.ica": False, "compute.workers": 1}
    if is_simulated:
        values["dataset.simulation"] = {
            "subjects": 2,
            "second_sessions": 1,
            "trials": 9,
            "channels": 16,
        }
    data = None if is_simulated else made.recordings
    initialising.init(tmp_path / "s", None, data, "quick", False, describing.Flags(values=values))
    run_stages(study := Study(tmp_path / "s"), "ingest", "preprocess", "prepare")
    n_bytes = sum(file.stat().st_size for file in files_in(study.root / "data"))
    assert sizes[0].signal_bytes == pytest.approx(n_bytes, rel=0.1)


def test_a_disk_that_is_too_small_is_warned_of(tmp_path, capsys):
    free = shutil.disk_usage(tmp_path).free
    for n_bytes, is_warned in [(free / 4, False), (2 * free, True)]:
        print_disk_space(StudySize(n_bytes, 0, 0, 0, 0), tmp_path / "a" / "study")
        assert ("dataset.copy_limit_gb=0" in capsys.readouterr().out) == is_warned
    assert list(tmp_path.iterdir()) == []


def test_on_windows_a_read_only_link_is_made_writable_before_it_is_replaced(tmp_path, monkeypatch):
    (kept := tmp_path / "cached").write_bytes(b"old")
    os.link(kept, tmp_path / "output")
    kept.chmod(stat.S_IRUSR)
    monkeypatch.setattr(sys, "platform", "win32")
    with atomic(tmp_path / "output") as scratch:
        scratch.write_bytes(b"new")
    assert (kept.read_bytes(), bool(kept.stat().st_mode & stat.S_IWUSR)) == (b"old", True)
