"""A trained encoder, and its folder: safetensors weights beside a JSON record."""

import dataclasses
import functools
import hashlib
import itertools
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.torch
import torch

from eeglatent.config.plugins import Package, is_installed
from eeglatent.config.preparation import Preparation
from eeglatent.epochs.batches import Examples
from eeglatent.epochs.scaling import Scaler
from eeglatent.errors import InputError
from eeglatent.files import atomic, is_litter
from eeglatent.models import architecture
from eeglatent.models.base import Architecture, Network, Shape
from eeglatent.records import digest, read_record, write_record
from eeglatent.training.randomness import seeded

FORMAT = 1
RECORD, WEIGHTS = "encoder.json", "weights.safetensors"


def seeded_network(settings: Architecture, shape: Shape, seed: int) -> Network:
    """Build a network in evaluation mode, with the initial weights that this seed gives."""
    with seeded(seed):
        return settings.build(shape).eval()


@dataclass(frozen=True)
class Bundle:
    """A network with all that is needed to use it: scaling, channels and how it was made."""

    model: str
    settings: Architecture
    shape: Shape
    network: Network
    scaler: Scaler
    training: dict[str, Any]
    channels: list[str] | None = None
    classes: list[str] = field(default_factory=list)
    history: list[dict[str, float]] = field(default_factory=list)
    #: How recordings were read, cleaned and cut, as stored. None for an encoder fitted on arrays.
    preparation: dict[str, Any] | None = None
    provenance: dict[str, Any] = field(default_factory=dict)
    #: The package that had the model when it was trained. None for one of ours.
    package: Package | None = None

    @property
    def id(self) -> str:
        """A hash, equal for two bundles that give the same embeddings of the same data."""
        weights = hashlib.sha256(self._weights()).hexdigest()
        origin = [self.preparation, self.provenance.get("data_hash")]
        if self.package:  # other code may make other embeddings of the same weights
            origin.append(self.package.code)
        return digest(weights, self.model, self.settings.identity(), self.scaler.plain(), *origin)

    @functools.cached_property
    def preparation_settings(self) -> Preparation | None:
        """`preparation` as typed settings, with defaults for the keys that it lacks."""
        if not self.preparation:
            return None
        return Preparation.parse(self.preparation, RECORD, "preparation")

    @property
    def device(self) -> torch.device:
        """Where the network's tensors are; the CPU if it has none."""
        tensors = itertools.chain(self.network.parameters(), self.network.buffers())
        return next(tensors, torch.empty(0)).device

    def untrained(self) -> "Bundle":
        """Return the same network with the weights that training began from."""
        network = seeded_network(self.settings, self.shape, self.training["seed"])
        network.to(self.device)
        return dataclasses.replace(self, network=network, history=[])

    def examples(self, signals: np.ndarray, rows: np.ndarray | None = None) -> Examples:
        """Return these epochs as a source of batches, scaled with the stored statistics."""
        rows = np.arange(len(signals)) if rows is None else rows
        return Examples(signals, rows, lambda x, _: self.scaler(x))

    def embed(
        self,
        signals: np.ndarray,
        rows: np.ndarray | None = None,
        alter: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> np.ndarray:
        """Embed epochs with the stored statistics, so that none depends on another.

        Parameters
        ----------
        signals : ndarray, shape (n_epochs, n_channels, n_times)
            Unscaled epochs.
        rows
            The epochs to embed. By default, all.
        alter
            Changes each batch after its scaling.

        Returns
        -------
        embeddings : ndarray, shape (n_rows, n_dimensions)
        """
        batches = self.examples(signals, rows).scaled()
        return self.run(self.network.embed, map(alter, batches) if alter else batches)

    def run(self, method: Callable[..., torch.Tensor], batches: Iterable[np.ndarray]) -> np.ndarray:
        """Apply a method of the network to scaled batches, in evaluation mode, and join them."""
        device = self.device
        was_training = self.network.training
        self.network.eval()
        try:
            with torch.no_grad():
                outputs = [method(torch.from_numpy(x).to(device)).float().cpu() for x in batches]
        finally:
            self.network.train(was_training)
        return torch.cat(outputs).numpy()

    def save(self, folder: Path) -> None:
        """Write the bundle atomically. A folder that holds other files is refused."""
        if folder.exists() and not _holds_only_a_bundle(folder):
            raise InputError(f"{folder}: exists, and is not an encoder's folder. Give a new one.")
        record = {
            "id": self.id,
            "model": self.model,
            "settings": self.settings.plain(),
            "shape": dataclasses.asdict(self.shape),
            "scaler": self.scaler.plain(),
            "preparation": self.preparation,
            **{name: getattr(self, name) for name in _STORED_AS_THEY_ARE},
        }
        if self.package:
            record["package"] = dataclasses.asdict(self.package)
        with atomic(folder.resolve()) as scratch:
            write_record(scratch / RECORD, record, FORMAT)
            (scratch / WEIGHTS).write_bytes(self._weights())

    @classmethod
    def load(cls, folder: Path) -> "Bundle":
        """Read the bundle in this folder onto the CPU. No stored code is run."""
        record = read_record(folder / RECORD, FORMAT)
        try:
            package = Package(**record["package"]) if "package" in record else None
            settings = architecture(record["model"], record["settings"], folder / RECORD, package)
            if package and not is_installed(record["model"], package.name, package.code):
                warnings.warn(
                    f"{folder}: was trained with the package {package}, whose code here differs. "
                    "The weights may not fit it, or give other embeddings. Install that version, "
                    "or train the model again.",
                    stacklevel=2,
                )
            shape = Shape(**record["shape"])
            network = seeded_network(settings, shape, seed=0)
            network.load_state_dict(safetensors.torch.load_file(folder / WEIGHTS))
            other_fields = {name: record[name] for name in _STORED_AS_THEY_ARE}
            scaler = Scaler.from_plain(record["scaler"])
            if preparation := record["preparation"]:
                Preparation.parse(preparation, folder / RECORD, "preparation")  # or refuse it now
                other_fields["preparation"] = preparation
        except (OSError, safetensors.SafetensorError, RuntimeError, KeyError, TypeError) as error:
            raise InputError(
                f"{folder}: the encoder is incomplete or damaged ({str(error).strip():.150}). "
                "Copy it again, or run `dvc checkout` in its study."
            ) from error
        return cls(
            record["model"], settings, shape, network, scaler, package=package, **other_fields
        )

    def _weights(self) -> bytes:
        """Serialise the network's state in the safetensors format."""
        state = self.network.state_dict()
        return safetensors.torch.save({k: v.cpu().contiguous().clone() for k, v in state.items()})


def _holds_only_a_bundle(folder: Path) -> bool:
    return folder.is_dir() and all(
        file.name in {RECORD, WEIGHTS} or is_litter(file.name) for file in folder.iterdir()
    )


_STORED_AS_THEY_ARE = ("training", "channels", "classes", "history", "provenance")
