"""Loading a registered version in a fresh process, as a user would."""

import gc
import importlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from eeglatent.errors import InputError
from eeglatent.runtime.processes import exit_with_parent
from eeglatent.tracking.location import Location
from eeglatent.tracking.versions import EXPECTED

TIMEOUT_S = 600
#: What loading any version imports.
LIBRARIES = (
    "mlflow.pyfunc",
    "mlflow.store.model_registry.sqlalchemy_store",
    "mlflow.store.tracking.sqlalchemy_store",
    "eeglatent.encoder.estimator",
)

_waiting: ContextVar["subprocess.Popen[str] | None"] = ContextVar("checker", default=None)


def verify(location: Location, version: int) -> None:
    """Raise unless the version loads and gives the embeddings that were stored with it."""
    name = f"{location.model_name}/{version}"
    with ExitStack() as stack:
        checker = _waiting.get() or stack.enter_context(_new_checker())
        _waiting.set(None)
        try:
            errors = checker.communicate(json.dumps([location.uri, name]), TIMEOUT_S)[1]
        except subprocess.TimeoutExpired:
            errors = f"no answer in {TIMEOUT_S} s"
        status = checker.returncode
    if status != 0:
        cause = errors.strip().rpartition("\n")[2] or f"exit status {status}"
        raise InputError(
            f"{name}: failed its check in a fresh process ({cause:.300}), so the "
            "champion stays. Delete that version in MLflow; `dvc repro` registers it anew."
        )


@contextmanager
def checker_started() -> Iterator[None]:
    """Start the process for the block's first `verify` now, so that it imports meanwhile."""
    with _new_checker() as checker:
        token = _waiting.set(checker)
        try:
            yield
        finally:
            _waiting.reset(token)


@contextmanager
def _new_checker() -> Iterator["subprocess.Popen[str]"]:
    """Start a new interpreter that checks one version, and end it with the block."""
    with subprocess.Popen(
        [sys.executable, "-Pm", __name__, str(os.getpid())],
        env={**os.environ, "PYTHONIOENCODING": "utf-8"},
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
    ) as checker:
        try:
            yield checker
        finally:
            checker.kill()


def _check_requested_version() -> None:
    """Import the libraries, and check the version that the standard input then names, if any."""
    gc.disable()  # this process is brief, and searching the libraries for garbage is not
    for library in LIBRARIES:
        with suppress(ImportError):  # if the version needs it, its loading will say so
            importlib.import_module(library)
    if request := sys.stdin.read():
        uri, name = json.loads(request)
        os.environ["MLFLOW_TRACKING_URI"] = os.environ["MLFLOW_REGISTRY_URI"] = uri
        _load_and_compare(name)
    gc.freeze()


def _load_and_compare(name: str) -> None:
    """Load "model/version" through MLflow, and exit if its embeddings have changed."""
    import mlflow
    import numpy as np

    with tempfile.TemporaryDirectory() as folder:
        model = mlflow.pyfunc.load_model(f"models:/{name}", dst_path=folder)
        with np.load(next(Path(folder).rglob(EXPECTED))) as expected:
            z, expected_z = model.predict(expected["x"]), expected["z"]
    if z.shape != expected_z.shape or not np.allclose(z, expected_z, rtol=1e-3, atol=1e-3):
        sys.exit("its embeddings are not the expected ones")


if __name__ == "__main__":
    exit_with_parent(int(sys.argv[1]))
    _check_requested_version()
