"""Loading an encoder by name."""

import os
import re
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from eeglatent.config.study import Study
from eeglatent.errors import InputError
from eeglatent.tracking import CHAMPION, MODEL_NAME
from eeglatent.tracking.location import Location

if TYPE_CHECKING:
    from eeglatent.encoder.estimator import Encoder
    from eeglatent.tracking.registry import Registry


def open_registry(study: str | Path | None) -> "Registry":
    """The study's registry. With MLFLOW_TRACKING_URI set, no study is needed."""
    from eeglatent.tracking.connection import connect_to_read
    from eeglatent.tracking.registry import Registry

    try:
        home = Study.find(study).home
    except InputError:
        if study or not os.environ.get("MLFLOW_TRACKING_URI"):
            raise
        home = Path.cwd()
    location = Location.of(home)
    return Registry(location, connect_to_read(location))


def reference_in(name: str) -> str | None:
    """The version or alias in `eeg-encoder/3` or `eeg-encoder@champion`; None for other names."""
    match = re.fullmatch(rf"(?:models:/)?{MODEL_NAME}(?:[@/]([^/]+))?", name)
    return match and (match[1] or CHAMPION)


def load_encoder(
    name: str | Path = f"{MODEL_NAME}@{CHAMPION}", study: str | Path | None = None
) -> "Encoder":
    """A fitted `Encoder`.

    Parameters
    ----------
    name
        "eeg-encoder@champion", another alias such as "eeg-encoder@a-cae", a version such as
        "eeg-encoder/3", or a bundle's folder.
    study
        The study whose registry to read. By default EEGLATENT_STUDY, then the working folder
        and its parents.
    """
    reference = reference_in(name) if isinstance(name, str) else None
    if reference is None:
        if not Path(name).expanduser().is_dir():
            raise InputError(
                f"{name}: is neither an encoder's folder nor a name such as "
                f"{MODEL_NAME}@{CHAMPION} or {MODEL_NAME}/3. `eeglatent models` lists the names."
            )
        return _load(Path(name))
    registry = open_registry(study)
    version = registry.resolve(reference)
    inside = f"{version.artefact_path}/artifacts/bundle"
    if not registry.location.elsewhere:  # not by the stored path, which a move outdates
        return _load(registry.location.artefacts / version.run_id / "artifacts" / inside)
    with tempfile.TemporaryDirectory() as scratch:
        return _load(Path(registry.client.download_artifacts(version.run_id, inside, scratch)))


def _load(folder: Path) -> "Encoder":
    from eeglatent.encoder.estimator import Encoder

    return Encoder.load(folder)
