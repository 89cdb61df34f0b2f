"""The version names a commit only where the commit is this project's."""

import json
import subprocess
from pathlib import Path

import pytest

import eeglatent
from eeglatent import version
from eeglatent.config.yaml_files import read_yaml
from eeglatent.version import describe_version

NUMBER = eeglatent.__version__


def commit_all(root, project):
    """Make `root` a repository of the project with this name, and return its short commit."""
    root.mkdir(exist_ok=True)
    (root / "pyproject.toml").write_text(f'[project]\nname = "{project}"\n', encoding="utf-8")
    git = ["git", "-C", str(root), "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for arguments in (["init"], ["add", "."], ["commit", "-m", project]):
        subprocess.run([*git, *arguments], check=True, capture_output=True)
    return subprocess.check_output([*git, "rev-parse", "HEAD"], encoding="utf-8")[:10]


@pytest.fixture
def install(monkeypatch):
    def into(folder):
        package = folder / "eeglatent"
        package.mkdir(parents=True)
        (package / "version.py").touch()
        monkeypatch.setattr(version, "PACKAGE", package)
        return package

    return into


def test_a_checkout_gives_its_commit_and_says_when_the_source_differs(tmp_path, install):
    package = install(tmp_path / "src")
    commit = commit_all(tmp_path, "eeg-latent")
    (tmp_path / "params.yaml").touch()
    assert describe_version() == f"{NUMBER} (commit {commit})"
    (package / "new_model.py").touch()
    assert describe_version() == f"{NUMBER} (commit {commit} with local changes)"


def test_a_hook_of_the_study_does_not_lend_its_commit(tmp_path, install, monkeypatch):
    install(tmp_path / "clone/src")
    commit = commit_all(tmp_path / "clone", "eeg-latent")
    commit_all(tmp_path / "study", "study")
    monkeypatch.chdir(tmp_path / "study")
    monkeypatch.setenv("GIT_DIR", str(tmp_path / "study/.git"))
    assert describe_version() == f"{NUMBER} (commit {commit})"


@pytest.mark.parametrize(
    ("folder", "project"),
    [
        (".venv/lib/site-packages", "study"),
        (".venv/lib/site-packages", "eeg-latent"),
        ("src", "study"),
        ("unpacked/src", "eeg-latent"),
    ],
)
def test_a_repository_that_only_holds_a_copy_gives_no_commit(tmp_path, install, folder, project):
    install(tmp_path / folder)
    commit_all(tmp_path, project)
    assert describe_version() == NUMBER


def test_a_checkout_without_git_gives_the_number(tmp_path, install, monkeypatch):
    install(tmp_path / "src")
    commit_all(tmp_path, "eeg-latent")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert describe_version() == NUMBER


@pytest.mark.parametrize(
    ("origin", "suffix"),
    [
        ({"vcs_info": {"vcs": "git", "commit_id": "0123456789" * 4}}, " (commit 0123456789)"),
        ({"dir_info": {}}, ""),
    ],
)
def test_pip_gives_the_commit_of_an_install_from_git(tmp_path, install, origin, suffix):
    install(tmp_path)
    record = tmp_path / f"eeg_latent-{NUMBER}.dist-info"
    record.mkdir()
    (record / "direct_url.json").write_text(json.dumps(origin), encoding="utf-8")
    assert describe_version() == NUMBER + suffix


def test_the_citation_file_has_the_version():
    assert read_yaml(Path(__file__).parents[1] / "CITATION.cff")["version"] == NUMBER
