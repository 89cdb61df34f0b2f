"""Loading a registered version in a fresh process, as a user would."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from eeglatent.errors import InputError
from eeglatent.tracking.location import Location
from eeglatent.tracking.versions import EXPECTED

TIMEOUT_S = 600


def verify(location: Location, version: int) -> None:
    """Raise unless the version loads and gives the embeddings that were stored with it."""
    name = f"{location.model_name}/{version}"
    command = [sys.executable, "-m", __name__, name]
    stores = dict.fromkeys(("MLFLOW_TRACKING_URI", "MLFLOW_REGISTRY_URI"), location.uri)
    environment = {**os.environ, **stores, "PYTHONIOENCODING": "utf-8"}
    done = subprocess.run(
        command,
        env=environment,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=TIMEOUT_S,
    )
    if done.returncode:
        cause = (done.stderr.strip().splitlines() or [f"exit status {done.returncode}"])[-1]
        raise InputError(
            f"{name}: failed its check in a fresh process ({cause:.300}), so the "
            "champion stays. Delete that version in MLflow; `dvc repro` registers it anew."
        )


def _load_and_compare(name: str) -> None:
    import mlflow
    import numpy as np

    with tempfile.TemporaryDirectory() as folder:
        model = mlflow.pyfunc.load_model(f"models:/{name}", dst_path=folder)
        with np.load(next(Path(folder).rglob(EXPECTED))) as expected:
            z, wanted = model.predict(expected["x"]), expected["z"]
    if z.shape != wanted.shape or not np.allclose(z, wanted, rtol=1e-3, atol=1e-3):
        sys.exit("its embeddings are not the expected ones")


if __name__ == "__main__":
    _load_and_compare(sys.argv[1])
