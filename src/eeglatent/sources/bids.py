"""BIDS datasets, through mne-bids."""

from pathlib import Path

import mne

from eeglatent.errors import InputError
from eeglatent.sources.finding import parts_of
from eeglatent.sources.native import SUFFIXES, read_native
from eeglatent.sources.recording import Source

SIDECARS = (
    ("events", ".tsv"),
    ("channels", ".tsv"),
    ("eeg", ".json"),
    ("electrodes", ".tsv"),
    ("coordsystem", ".json"),
)


def find_bids(path: Path) -> list[Source]:
    """The recordings under `path`, which may lie above or inside the dataset."""
    import mne_bids

    above = [folder / "dataset_description.json" for folder in (path, *path.parents)]
    below = [] if path.is_file() else sorted(path.glob("*/dataset_description.json"))
    descriptions = [file for file in above[:5] + below if file.exists()]
    if not descriptions:
        raise InputError(
            f"{path}: is not in a BIDS dataset, having no dataset_description.json. "
            "Give the dataset's top folder, or use --dataset files."
        )
    dataset_root = descriptions[0].parent
    root = path if descriptions[0] in below else dataset_root
    sources = []
    for file in sorted(dataset_root.glob("sub-*/**/eeg/sub-*_eeg.*")):
        if not file.name.lower().endswith(SUFFIXES) or not file.is_relative_to(path):
            continue
        entities = mne_bids.get_bids_path_from_fname(file, check=False)
        if entities.split is not None and int(entities.split) > 1:
            continue
        sidecars = [entities.find_matching_sidecar(*kind, on_error="ignore") for kind in SIDECARS]
        companions = [*parts_of(file), *map(Path, filter(None, sidecars)), descriptions[0]]
        fields = {key: entities.entities[key] for key in ("subject", "session", "run", "task")}
        sources.append(Source.at(root, file, companions, **{k: v for k, v in fields.items() if v}))
    return sources


def read_bids(source: Source, notes: list[str]) -> mne.io.BaseRaw:
    """The signal, with the mains frequency and electrode positions that mne-bids finds for it.

    Events and channel types come from the sidecars later, as they do for any file.
    """
    import mne_bids

    raw = read_native(source.path)
    try:
        described = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(source.path))
        raw.info["line_freq"] = described.info["line_freq"] or None
        if source.companion("_electrodes.tsv"):
            raw.set_montage(described.get_montage(), on_missing="ignore")
    except (ValueError, RuntimeError, KeyError, IndexError, OSError) as error:
        notes.append(
            f"mne-bids could not apply the sidecars ({str(error).splitlines()[0]:.100}), so "
            "electrode positions and mains frequency were not taken from them."
        )
    return raw
