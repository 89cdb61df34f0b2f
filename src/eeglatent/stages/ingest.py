"""Find or generate the recordings, check them all, and version them in data/raw."""

import tempfile
from pathlib import Path

from eeglatent.config.data import Simulation
from eeglatent.config.study import Study
from eeglatent.errors import group_by_cause
from eeglatent.sources.datasets.moabb_export import export_moabb
from eeglatent.sources.datasets.simulation import write_simulation
from eeglatent.sources.manifest import read_manifest, write_raw
from eeglatent.sources.survey import survey
from eeglatent.stages.fingerprints import listing_hash
from eeglatent.terminal import say, warn


def run(study: Study) -> None:
    """Ingest generated recordings, or the user's folder, or the study's copy if that is gone."""
    dataset, path = study.params.dataset, study.recordings
    if path is None:
        study.cache.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=study.cache) as scratch:
            folder = Path(scratch)
            if dataset.reader == "moabb":
                export_moabb(dataset, folder)
            else:
                write_simulation(dataset.simulation or Simulation(), folder)
            _ingest(study, folder, "generated", always_copy=True)
    elif path.exists():
        _ingest(study, path, listing_hash(path), always_copy=False)
    else:
        manifest = read_manifest(study.raw)
        warn(f"{path} is not there, so the study's own copy of the recordings is used.")
        _ingest(study, manifest.sources[0].root, manifest.listing, always_copy=True)


def _ingest(study: Study, path: Path, listing: str, always_copy: bool) -> None:
    """Survey `path` and write data/raw, with copies of the files unless they are too large."""
    dataset = study.params.dataset
    if dataset.table:
        dataset = dataset.replace(table=str(study.root.absolute() / dataset.table))
    # The study's own copy lacks the files that were skipped, though the table has rows for them.
    surveyed = survey(path, dataset, require_tables=not path.is_relative_to(study.raw))
    surveyed.raise_problems(dataset.skip_bad_files)
    for note in surveyed.notes:
        warn(note)
    for problem in group_by_cause(surveyed.problems):
        warn(f"Skipped {problem}")
    gigabytes = surveyed.n_bytes / 1e9
    copy = always_copy or gigabytes <= dataset.copy_limit_gb
    write_raw(study.raw, surveyed, copy, listing)
    kept = "copied into data/raw" if copy else "left in place, with their hashes in data/raw"
    say(f"{len(surveyed.recordings)} recording(s), {gigabytes:.2f} GB, {kept}.")
