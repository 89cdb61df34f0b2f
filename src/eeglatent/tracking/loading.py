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
from eeglatent.tracking.versions import Version, local_versions, resolve

if TYPE_CHECKING:
    from eeglatent.encoder.estimator import Encoder
    from eeglatent.tracking.registry import Registry


def open_registry(study: str | Path | None) -> "Registry":
    return _connect(_locate(study))


def registered_versions(study: str | Path | None) -> list[Version]:
    location = _locate(study)
    return _connect(location).versions() if location.elsewhere else local_versions(location)


def _connect(location: Location) -> "Registry":
    from eeglatent.tracking.connection import connect
    from eeglatent.tracking.registry import Registry

    return Registry(location, connect(location))


def _locate(study: str | Path | None) -> Location:
    """A store that exists. With MLFLOW_TRACKING_URI set, no study is needed."""
    try:
        home = Study.find(study).home
    except InputError:
        if study or not os.environ.get("MLFLOW_TRACKING_URI"):
            raise
        home = Path.cwd()
    location = Location.of(home)
    location.require_store()
    return location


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
    location = _locate(study)
    if not location.elsewhere:
        return _load(resolve(local_versions(location), reference).local_bundle(location))
    registry = _connect(location)
    version = registry.resolve(reference)
    with tempfile.TemporaryDirectory() as scratch:
        folder = registry.client.download_artifacts(version.run_id, version.bundle_path, scratch)
        return _load(Path(folder))


def _load(folder: Path) -> "Encoder":
    from eeglatent.encoder.estimator import Encoder

    return Encoder.load(folder)
