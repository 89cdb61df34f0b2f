import gc
import os
import sys
from pathlib import Path

# Two test processes share two cores; this must come before numpy is imported.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Or numba, under umap-learn, would raise the count of the OpenMP that it shares with PyTorch.
os.environ.setdefault("NUMBA_NUM_THREADS", "1")
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
for variable in ("MLFLOW_TRACKING_URI", "EEGLATENT_STUDY", "EEGLATENT_DEBUG"):
    os.environ.pop(variable, None)

import hypothesis
import pytest

import eeglatent  # noqa: F401 (turns telemetry off before any test imports mlflow)

hypothesis.settings.register_profile(
    "seeded", derandomize=True, max_examples=30, deadline=None, database=None
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_eeg():
    default = Path(__file__).parents[2] / "shared" / "eeg"
    folder = Path(os.environ.get("EEGLATENT_TEST_DATA", default))
    if not folder.is_dir():
        pytest.skip("needs real recordings: set EEGLATENT_TEST_DATA (see docs/architecture.md)")
    return folder.resolve()


@pytest.fixture(scope="session", autouse=True)
def quiet_mne():
    import mne

    mne.set_log_level("ERROR")


@pytest.fixture(scope="session", autouse=True)
def leave_apples_gpu_alone():
    """Many tests compare exact numbers, which only the CPU gives twice."""
    with pytest.MonkeyPatch.context() as patch:
        if sys.platform == "darwin":
            patch.setattr("torch.backends.mps.is_available", lambda: False)
        yield


@pytest.fixture(autouse=True)
def forget_mlflow_paths():
    """MLflow remembers a run's folder by its id, and copies of a study share their runs' ids."""
    if cache := sys.modules.get("mlflow.tracking._tracking_service.utils"):
        cache._artifact_repos_cache.clear()


@pytest.fixture(autouse=True)
def threads_are_left_as_found():
    """Rounding depends on their number, and later tests compare sums with a new process's."""
    torch = sys.modules.get("torch")
    found = torch and torch.get_num_threads()
    yield
    if torch and (left := torch.get_num_threads()) != found:
        torch.set_num_threads(found)
        pytest.fail(f"PyTorch had {found} threads before this test, and {left} after it")


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run the command in this process. Returns its exit status, output and errors."""
    from eeglatent.cli import main

    def run(*arguments):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["eeglatent", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def pytest_collection_finish():
    """Hide the libraries from the garbage collector, as a stage does.

    Every trial and training ends with a collection, which would search them for half a second.
    """
    gc.collect()
    gc.freeze()


def pytest_generate_tests(metafunc):
    """A test that `tries` parameters also runs once for each, with that one ignored."""
    if marker := metafunc.definition.get_closest_marker("tries"):
        ignored = [pytest.param(name, marks=pytest.mark.slow) for name in marker.args]
        metafunc.parametrize("ignored", [pytest.param(None, id="whole"), *ignored], indirect=True)


@pytest.fixture(autouse=True)
def ignored(request):
    return getattr(request, "param", None)


@pytest.hookimpl(wrapper=True)
def pytest_pyfunc_call(pyfuncitem):
    if not (name := pyfuncitem.funcargs.get("ignored")):
        return (yield)
    from parameters import ignore

    with pytest.MonkeyPatch.context() as patch:
        ignore(name, patch)
        try:
            yield
        except (Exception, pytest.fail.Exception):
            return True
    pytest.fail(f"it passes with {name} ignored, so it does not try that parameter")
