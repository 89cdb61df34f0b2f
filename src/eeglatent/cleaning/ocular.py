"""Removing blinks and eye movements by ICA."""

from typing import Any

import mne
import numpy as np

from eeglatent.cleaning.spans import excerpt
from eeglatent.config.data import Cleaning
from eeglatent.errors import listing
from eeglatent.sources.channels import on_the_cap, standard_name
from eeglatent.sources.recording import Recording

MIN_RANK = 8
MIN_SECONDS = 30
#: MNE makes several copies of what it cleans.
PIECE_SAMPLES = 50_000
#: A component must stand out of the others by this z-score, and correlate at least this much.
MIN_Z, MIN_CORRELATION = 2.5, 0.5


def remove_ocular(
    recording: Recording, settings: Cleaning, fit_on: np.ndarray
) -> tuple[list[dict[str, Any]], str]:
    """Remove components in place. Returns each one's correlation and pattern, and a sentence."""
    raw = recording.raw
    cap = on_the_cap(raw.info)
    eyes = [name for name in map(standard_name, settings.eye_channels) if name in cap]
    if not settings.ica:
        return [], "ICA is turned off."
    if not eyes:
        return [], f"No ICA: there is no eye channel ({listing(settings.eye_channels)})."
    if len(fit_on) < MIN_SECONDS * recording.sfreq:
        return [], f"No ICA: it needs {MIN_SECONDS} s of signal."
    part = excerpt(raw, fit_on, cap)
    variances = np.linalg.eigvalsh(np.cov(part.get_data()).reshape(len(part.ch_names), -1))
    rank = int(np.sum(variances > 1e-8 * variances[-1]))
    if rank < MIN_RANK:
        return [], f"No ICA: it needs {MIN_RANK} independent channels, and there are {rank}."

    count = min(settings.ica_components, rank)
    ica = mne.preprocessing.ICA(count, random_state=settings.seed, max_iter=200).fit(part)
    sources = ica.get_sources(part).get_data()
    to_eyes = np.nan_to_num(np.corrcoef(sources, part.get_data(eyes))[:count, count:])
    correlation = np.abs(to_eyes).max(axis=1)
    outliers, _ = ica.find_bads_eog(part, eyes, threshold=MIN_Z)
    chosen = sorted(int(i) for i in outliers if correlation[i] >= MIN_CORRELATION)
    for start in range(0, raw.n_times if chosen else 0, PIECE_SAMPLES):
        ica.apply(raw, exclude=chosen, start=start, stop=min(start + PIECE_SAMPLES, raw.n_times))
    patterns = np.zeros((count, len(raw.ch_names)))
    patterns[:, [raw.ch_names.index(name) for name in cap]] = ica.get_components().T
    removed = [{"correlation": correlation[i], "pattern": patterns[i].round(4)} for i in chosen]
    return removed, (
        f"ICA with {count} components (rank {rank}): removed {len(chosen)} "
        f"that followed {listing(eyes)}."
    )
