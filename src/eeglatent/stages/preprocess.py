"""Clean the recordings whose content, settings or cleaning code have changed."""

import os
from dataclasses import replace

import pyprep

from eeglatent.cleaning.cache import Job, write_index
from eeglatent.cleaning.steps import StepCode
from eeglatent.config.params import Params
from eeglatent.config.study import Study
from eeglatent.errors import InputError, group_by_cause, listing, raise_together
from eeglatent.records import digest
from eeglatent.report.compiling import compile_umap_in_background
from eeglatent.runtime.pool import Pool, WorkerDiedError, workers_that_fit
from eeglatent.sources.channels.interpolation import study_channels
from eeglatent.sources.manifest import Manifest, read_manifest
from eeglatent.stages.fingerprints import code_fingerprint
from eeglatent.terminal import say, track, warn

#: A worker's peak: its libraries, and some float64 copies of the resampled recording.
BASE_BYTES, BYTES_PER_VALUE = 0.6e9, 32

#: Why each recording that cannot be cleaned cannot be, by its name.
Problems = dict[str, str]


def run(study: Study) -> None:
    """Clean each recording that is not in the cache, and write the index of data/clean.

    If PyPREP disagrees with the quick path on the recording that it checks, it cleans them all.
    The index then says so, and encoders that are trained on the study clean new files with it too.
    """
    params, manifest = study.params, read_manifest(study.raw)
    # Under DVC, other stages will run long enough to hide it.
    if "DVC_STAGE" in os.environ and set(params.report.projections) - {"tsne"}:
        compile_umap_in_background()
    code = code_fingerprint("cleaning.cache"), pyprep.__version__
    shared = _shared_channels(manifest, params) if params.cleaning.channels == "shared" else ()
    jobs = [
        Job(
            source,
            params.dataset,
            params.cleaning,
            digest(code, manifest.content_key(source)),
            study.clean,
            shared,
        )
        for source in manifest.sources
    ]
    study.clean.mkdir(parents=True, exist_ok=True)
    most_values = max(manifest.channel_seconds.values()) * (params.cleaning.sfreq or 1024)
    n_workers = params.compute.workers or workers_that_fit(
        BASE_BYTES + BYTES_PER_VALUE * most_values
    )
    pool, settings = Pool(n_workers, params.compute.scheduler), params.cleaning
    problems: Problems = {}
    if settings.fast_pyprep and not _disputed(jobs):
        problems = _clean_with_one_check(jobs, pool)
    disputed = _disputed(jobs)
    if disputed:
        warn(
            f"{disputed[0].source.name}: PyPREP and eeg-latent's own code find different bad "
            "channels, so PyPREP cleans every recording, as with cleaning.fast_pyprep: false."
        )
        settings = settings.replace(fast_pyprep=False)
    if not settings.fast_pyprep:
        # A disputed recording has PyPREP's answer already, and its record tells the next run.
        jobs = [job if job in disputed else replace(job, settings=settings) for job in jobs]
        problems = _clean(jobs, pool)
    done = [job for job in jobs if job.source.name not in problems]
    if not params.dataset.skip_bad_files or not done:
        raise_together(
            f"{len(problems)} recording(s) cannot be cleaned.",
            group_by_cause(sorted(problems.values())),
            "To go on without them, set dataset.skip_bad_files.",
        )
    for problem in group_by_cause(sorted(problems.values())):
        warn(f"Skipped {problem}")
    skipped = manifest.skipped + sorted(problems.values())
    write_index(study.clean, done, settings, skipped, manifest.started)


def _clean_with_one_check(jobs: list[Job], pool: Pool) -> Problems:
    """Clean the recordings, and have PyPREP check the first that takes the quick robust reference.

    That is nearly always the first of all, whose check then runs beside the others' cleaning.
    """
    problems = _clean([replace(jobs[0], check=True), *jobs[1:]], pool)
    quick = next(
        (job for job in jobs if StepCode.QUICK_ROBUST_REFERENCE in job.cached_steps()), None
    )
    if quick and not _disputed(jobs) and not (checked := replace(quick, check=True)).is_done():
        say(f"PyPREP checks the bad channels of {quick.source.name}.")
        problems |= _run([checked], pool)
    return problems


def _disputed(jobs: list[Job]) -> list[Job]:
    """Return the jobs on whose cached recording PyPREP and the quick path have disagreed."""
    return [job for job in jobs if StepCode.PYPREP_DISAGREED in job.cached_steps()]


def _clean(jobs: list[Job], pool: Pool) -> Problems:
    """Say how many of the recordings are not in the cache, and clean those."""
    waiting = [job for job in jobs if not job.is_done()]
    cached = "; the others are cached" if len(waiting) < len(jobs) else ""
    say(f"Cleaning {len(waiting)} of {len(jobs)} recording(s){cached}.")
    return _run(waiting, pool)


def _run(jobs: list[Job], pool: Pool) -> Problems:
    """Run the jobs in the pool, under a progress bar."""
    if not jobs:
        return {}
    try:
        outcomes = track(pool.map(Job.run, jobs), "Cleaning", len(jobs))
        return {name: problem for name, problem in outcomes if problem}
    except WorkerDiedError as error:
        raise InputError(
            "params.yaml: a cleaning process was killed, most likely for lack of memory. Lower "
            "compute.workers and run again; finished recordings are kept."
        ) from error


def _shared_channels(manifest: Manifest, params: Params) -> tuple[str, ...]:
    """Return the channels to clean in every recording, and warn of the others.

    The result is empty, which stands for all channels, if some recording's are not known.
    """
    if not all(manifest.channels.values()):
        return ()
    shared = study_channels(manifest.channels, params.cleaning, params.dataset.montage)
    recorded = {name for names in manifest.channels.values() for name in names}
    if lost := sorted(recorded - set(shared)):
        warn(f"Left out, since some recordings lack them: {listing(lost)}.")
    return tuple(shared)
