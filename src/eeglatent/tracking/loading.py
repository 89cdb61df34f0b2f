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
    from eeglatent.tracking.connection import connect_to_read
    from eeglatent.tracking.registry import Registry

    location = _locate(study)
    return Registry(location, connect_to_read(location))


def registered_versions(study: str | Path | None) -> list[Version]:
    location = _locate(study)
    location.require_store()
    return open_registry(study).versions() if location.elsewhere else local_versions(location)


def _locate(study: str | Path | None) -> Location:
    """With MLFLOW_TRACKING_URI set, no study is needed."""
    try:
        return Location.of(Study.find(study).home)
    except InputError:
        if study or not os.environ.get("MLFLOW_TRACKING_URI"):
            raise
        return Location.of(Path.cwd())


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
    location, version = _locate(study), resolve(registered_versions(study), reference)
    if not location.elsewhere:
        return _load(version.local_bundle(location))
    with tempfile.TemporaryDirectory() as scratch:
        client = open_registry(study).client
        return _load(Path(client.download_artifacts(version.run_id, version.bundle_path, scratch)))


def _load(folder: Path) -> "Encoder":
    from eeglatent.encoder.estimator import Encoder

    return Encoder.load(folder)
