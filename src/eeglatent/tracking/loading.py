"""Loading an encoder or its decoder by name."""

import contextlib
import os
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from eeglatent.config.learning import MODEL_NAME_PATTERN
from eeglatent.config.study import Study
from eeglatent.errors import InputError, listing, suggestion
from eeglatent.tracking import CHAMPION, MODEL_NAME
from eeglatent.tracking.location import Location
from eeglatent.tracking.versions import Version, local_versions, resolve

if TYPE_CHECKING:
    from eeglatent.decoder.estimator import Decoder
    from eeglatent.decoder.record import DecoderRecord
    from eeglatent.encoder.estimator import Encoder
    from eeglatent.tracking.registry import Registry

HOW_TO_GET_A_DECODER = (
    "`dvc repro` in its study fits one for each current model, if the study has a label that can "
    "be scored. Or fit one to labelled epochs: Decoder(load_encoder(name)).fit(X, y, groups)."
)
_NAME = re.compile(rf"(?:models:/)?(?P<model>{MODEL_NAME_PATTERN})(?:[@/](?P<reference>[^/]+))?")


def open_registry(study: str | Path | None, model_name: str | None = None) -> "Registry":
    """Connect to a registered model, by default the own one of a study.

    The study is found as `load_encoder` finds it.
    """
    return _connect(_locate(study, model_name))


def registered_versions(study: str | Path | None) -> list[Version]:
    """List the versions of a study's registered model, oldest first."""
    return _versions(_locate(study))


def _versions(location: Location) -> list[Version]:
    return _connect(location).versions() if location.elsewhere else local_versions(location)


def _connect(location: Location) -> "Registry":
    from eeglatent.tracking.connection import connect
    from eeglatent.tracking.registry import Registry

    return Registry(location, connect(location))


def _locate(study: str | Path | None, model_name: str | None = None) -> Location:
    """Find a store that exists. With MLFLOW_TRACKING_URI set, no study is needed."""
    try:
        located = Study.find(study)
    except InputError:
        if study or not os.environ.get("MLFLOW_TRACKING_URI"):
            raise
        location = Location.for_study(Path.cwd(), model_name or MODEL_NAME)
    else:
        location = Location.for_study(located.home, model_name or located.model_name)
    location.require_store()
    return location


def reference_in(name: str) -> str | None:
    """Return the version or alias in `eeg-encoder/3` or `eeg-encoder@champion`, or else None."""
    match = _NAME.fullmatch(name)
    return (match["reference"] or CHAMPION) if match and match["model"] == MODEL_NAME else None


def promote(version: str, study: str | Path | None = None) -> Version:
    """Make a version the champion: one of the study's model ("3") or of another ("sleep/3")."""
    match = _NAME.fullmatch(version)
    model, reference = match.groups() if match and match["reference"] else (None, version)
    registry = open_registry(study, model)
    registry.location.repair_paths()
    is_bare_name = reference.removeprefix("models:/") == registry.name
    return registry.promote_by_hand(CHAMPION if is_bare_name else reference)


def load_encoder(name: str | Path | None = None, study: str | Path | None = None) -> "Encoder":
    """Load a fitted `Encoder` by its registered name, or from a folder.

    Parameters
    ----------
    name
        "eeg-encoder@champion", another alias such as "eeg-encoder@a-cae", a version such as
        "eeg-encoder/3", or a bundle's folder. A study that sets `registry.name` has that in
        place of "eeg-encoder". By default, the champion of the study's own model.
    study
        The study whose registry to read. By default EEGLATENT_STUDY, then the working folder
        and its parents.
    """
    source = _find(name, study)  # a wrong name is refused before the slow imports
    from eeglatent.decoder.predicting import Predictor
    from eeglatent.encoder.adaptation import adapts_to_groups

    encoder = source.encoder()
    if adapts_to_groups(encoder.bundle_):
        with contextlib.suppress(InputError):  # an encoder is whole without its decoder
            record = source.decoder_record(encoder)
            predictor = Predictor(encoder.bundle_, record, next(iter(record.probes)))
            encoder.mix_check_ = predictor.has_unusual_mix
    return encoder


def load_decoder(
    name: str | Path | None = None, study: str | Path | None = None, *, label: str | None = None
) -> "Decoder":
    """Load the fitted `Decoder` that a study registered with an encoder.

    Parameters
    ----------
    name, study
        As for `load_encoder`. `name` may also be a folder that `Decoder.save` wrote.
    label
        The label to predict. By default the study's target.
    """
    source = _find(name, study)
    from eeglatent.decoder.estimator import Decoder

    encoder = source.encoder()
    return Decoder.from_record(encoder, source.decoder_record(encoder), label)


@dataclass(frozen=True)
class _Folder:
    """An encoder in a folder: a bundle, or a saved decoder."""

    path: Path

    def encoder(self) -> "Encoder":
        from eeglatent.decoder.estimator import ENCODER_FOLDER, RECORD

        return _load(self.path / ENCODER_FOLDER if (self.path / RECORD).exists() else self.path)

    def decoder_record(self, encoder: "Encoder") -> "DecoderRecord":
        """Read the folder's own record, or else that of the study in whose models/ it lies."""
        from eeglatent.decoder.estimator import RECORD
        from eeglatent.decoder.record import DecoderRecord, study_record_path

        folder = self.path.resolve()
        in_study = study_record_path(folder.parent.parent / "reports", folder.name)
        for path in (folder / RECORD, in_study):
            if path.exists():
                return DecoderRecord.read(path, encoder.bundle_.id)
        raise InputError(f"{self.path}: is an encoder without a decoder. {HOW_TO_GET_A_DECODER}")


@dataclass(frozen=True)
class _Registered:
    """An encoder in a registry."""

    location: Location
    version: Version
    versions: list[Version]  # all of its registered model

    @classmethod
    def resolve(cls, location: Location, reference: str) -> "_Registered":
        versions = _versions(location)
        if not versions and (others := _other_names(location)):
            raise InputError(
                f"{location.model_name} has no versions. {suggestion(location.model_name, others)}"
            )
        return cls(location, resolve(versions, reference, location.model_name), versions)

    def encoder(self) -> "Encoder":
        """Load the version from its run's artefacts, or else from the same bundle in models/."""
        location, version = self.location, self.version
        if not location.elsewhere:
            if version.has_local_files(location):
                return _load(version.local_bundle(location))
            copy = location.home / "models" / version.tags["name"]
            if copy.is_dir() and (encoder := _load(copy)).bundle_.id == version.bundle_id:
                return encoder
        elif (registry := _connect(location)).is_whole(version):
            with tempfile.TemporaryDirectory() as scratch:
                download = registry.client.download_artifacts
                return _load(Path(download(version.run_id, version.bundle_path, scratch)))
        raise InputError(version.missing_files_message(location.model_name))

    def decoder_record(self, encoder: "Encoder") -> "DecoderRecord":
        """Read the record that the version's tags name, from its run or else from reports/."""
        from eeglatent.decoder.record import DecoderRecord, study_record_path

        location, version = self.location, self.version
        name = f"{location.model_name}/{version.number}"
        if version.decoder_id is None:
            numbers = [other.number for other in self.versions if other.decoder_id]
            others = f" These versions have one: {listing(numbers, 30)}." if numbers else ""
            raise InputError(
                f"{name}: was stored without a decoder. {HOW_TO_GET_A_DECODER}{others}"
            )
        ids = (encoder.bundle_.id, version.decoder_id)
        if not location.elsewhere:
            copy = study_record_path(location.home / "reports", version.tags["name"])
            for path in (version.local_decoder_record(location), copy):
                if path.is_file():
                    return DecoderRecord.read(path, *ids)
        elif not (registry := _connect(location)).lacks_decoder(version):
            with tempfile.TemporaryDirectory() as scratch:
                download = registry.client.download_artifacts
                stored = download(version.run_id, version.decoder_record_path, scratch)
                return DecoderRecord.read(Path(stored), *ids)
        raise InputError(
            f"{name}: its decoder is gone from MLflow. `dvc repro` in its study registers those of "
            "the current models again."
        )


def _find(name: str | Path | None, study: str | Path | None) -> _Folder | _Registered:
    """Decide whether a name means a registered version or a folder, and find that."""
    if name is None:
        return _Registered.resolve(_locate(study), CHAMPION)
    match = _NAME.fullmatch(name) if isinstance(name, str) else None
    folder = Path(name).expanduser()
    if match and (reference_in(match[0]) or _is_registered(match["model"], folder, study)):
        return _Registered.resolve(_locate(study, match["model"]), match["reference"] or CHAMPION)
    if not folder.is_dir():
        raise InputError(
            f"{name}: is neither an encoder's folder nor a registered name such as "
            f"{MODEL_NAME}@{CHAMPION} or {MODEL_NAME}/3. `eeglatent models` lists the names."
        )
    return _Folder(folder)


def _is_registered(model_name: str, folder: Path, study: str | Path | None) -> bool:
    """Return whether a name that could also be a folder means a registered model.

    `models/a-cae` could be either. A bundle that is there wins.
    """
    if (folder / "encoder.json").exists() or (folder / "decoder.json").exists():
        return False
    try:
        location = _locate(study, model_name)
    except InputError:
        if "@" in folder.name:
            raise
        return False
    return bool(_versions(location))


def _other_names(location: Location) -> list[str]:
    """List the store's other registered models, to suggest one for a misspelt name."""
    if location.elsewhere:
        names = [model.name for model in _connect(location).client.search_registered_models()]
    else:
        names = [name for (name,) in location.query("SELECT name FROM registered_models")]
    return [name for name in names if name != location.model_name]


def _load(folder: Path) -> "Encoder":
    from eeglatent.encoder.estimator import Encoder

    return Encoder.load(folder)
