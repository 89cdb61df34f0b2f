"""What an encoder uses: the score that is lost when a band, region or time is masked."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy import fft

from eeglatent.config.learning import Evaluation
from eeglatent.encoder.bundle import Bundle
from eeglatent.epochs.design import STUDY
from eeglatent.epochs.rows import evenly_spaced
from eeglatent.epochs.splitting import VALIDATION
from eeglatent.epochs.store import EpochStore
from eeglatent.evaluation import regions
from eeglatent.evaluation.embedding import embed_store_variants
from eeglatent.evaluation.protocols import development_rows
from eeglatent.evaluation.selection import probe_target
from eeglatent.runtime.pool import n_at_once, parallel_map
from eeglatent.terminal import track

#: Every mask embeds the epochs again, so a larger study is sampled down to about this many.
MAX_ROWS = 2000
#: Recordings or subjects that the sample keeps of each class, for each fold, where there are any.
GROUPS_PER_FOLD = 2
#: A recording that is thinned keeps so many epochs: for a model that adapts to it, and for others.
MIN_TO_ADAPT, MIN_TO_EMBED = 64, 8
TIME_SEGMENTS = 4

Mask = Callable[[np.ndarray], np.ndarray]


def masking_table(bundle: Bundle, store: EpochStore, settings: Evaluation) -> pd.DataFrame:
    """Score the target with each frequency band, scalp region and time segment masked in turn.

    The probe is refitted on the masked epochs. So a loss means that information is gone, and not
    merely that the input is unfamiliar.

    Returns
    -------
    A row for each mask: its `kind` (band, region or time), what is `masked`, the `accuracy` that
    remains (R² for a number), and how much is `lost` from the `unmasked` score. Both scores are of
    a sample of `n_epochs` from `n_recordings`.
    """
    rows = sample_rows(store, bundle.settings.adapts_by, settings)

    def score(some_masks: list[Mask | None]) -> list[float]:
        variants = embed_store_variants(bundle, store, rows, some_masks)
        uses_labels = bundle.settings.uses_labels
        return [probe_target(z, rows, store, settings, uses_labels) for z in variants]

    kinds, names, masks = zip(*_masks(store), strict=True)
    # Each job adapts to every recording anew, so there are only as many as can run at once.
    every: list[Mask | None] = [None, *masks]
    per_job = math.ceil(len(every) / n_at_once(len(every)))
    jobs = [every[first : first + per_job] for first in range(0, len(every), per_job)]
    by_job = track(parallel_map(score, jobs), "Masking", len(jobs))
    unmasked, *masked = itertools.chain.from_iterable(by_job)
    table = pd.DataFrame({"kind": kinds, "masked": names, "accuracy": masked})
    return table.assign(
        lost=unmasked - table.accuracy,
        unmasked=unmasked,
        n_epochs=len(rows),
        n_recordings=store.table.recording.iloc[rows].nunique(),
    )


def sample_rows(
    store: EpochStore, adapts_by: str | None, settings: Evaluation, max_rows: int = MAX_ROWS
) -> np.ndarray:
    """Choose about `max_rows` epochs outside the test set, on which the target scores as on all.

    For a label of trials or blocks these are whole recordings, which a model that adapts embeds
    as it does in the whole study. A label of larger units needs many subjects more than it needs
    many epochs, so their recordings are thinned. Either way, every class keeps enough recordings
    or subjects for the folds, and those too are thinned if they pass `max_rows`.
    """
    assert store.target is not None
    rows, design = development_rows(store.table), store.design
    if len(rows) <= max_rows:
        return rows
    varies_in_recordings = design.levels[store.target].name in {"trial", "block"}
    unit = "subject"  # what is taken or left as a whole
    if varies_in_recordings:
        unit = adapts_by if adapts_by in {"session", "subject"} else "recording"
    epochs = pd.DataFrame(
        {
            "group": design.groups(unit),
            "recording": design.groups("recording"),
            "y": design.classes(store.target),
            "is_validation": store.table.part.to_numpy() == VALIDATION,
        }
    ).iloc[rows]
    min_epochs = MIN_TO_EMBED if adapts_by in {None, STUDY} else MIN_TO_ADAPT
    lengths = epochs.groupby(["group", "recording"]).size()
    if not varies_in_recordings:
        lengths = lengths.clip(upper=min_epochs)
    groups = _choose_groups(epochs, lengths.groupby("group").sum(), max_rows, settings)
    return _thinned(epochs[epochs.group.isin(groups)], max_rows, min_epochs)


def _choose_groups(
    epochs: pd.DataFrame, sizes: pd.Series, max_rows: int, settings: Evaluation
) -> list[int]:
    """Draw the groups that the folds need of each class, and others while their `sizes` fit.

    One group of each class is from the validation set, which scores a model that used labels.
    """
    labelled, per_class = epochs[epochs.y >= 0], GROUPS_PER_FOLD * settings.folds
    shuffled = pd.Index(np.random.default_rng(settings.seed).permutation(labelled.group.unique()))
    needed: set[int] = set()
    for _, members in labelled.groupby("y"):
        needed.update(shuffled[shuffled.isin(members.group[members.is_validation])][:1])
        needed.update(shuffled[shuffled.isin(members.group[~members.is_validation])][:per_class])
    room = max_rows - sizes[list(needed)].sum()
    others = sizes[shuffled[~shuffled.isin(needed)]]
    return [*needed, *others.index[others.cumsum() <= room]]


def _thinned(epochs: pd.DataFrame, max_rows: int, min_epochs: int) -> np.ndarray:
    """Return the epochs' rows, with the longest recordings thinned until about `max_rows` remain.

    No recording is thinned below `min_epochs`. Its classes are thinned alike and evenly over
    time, and none is emptied.
    """
    sizes = epochs.groupby("recording").size()
    limits = range(min(sizes.max(), max_rows), min_epochs, -1)
    fitting = (limit for limit in limits if np.minimum(sizes.to_numpy(), limit).sum() <= max_rows)
    limit = next(fitting, min_epochs)
    kept = []
    for _, members in epochs.groupby(["recording", "y", "is_validation"]):
        count = math.ceil(limit * len(members) / sizes[members.recording.iloc[0]])
        kept.append(evenly_spaced(members.index.to_numpy(), count))
    return np.sort(np.concatenate(kept))


def _masks(store: EpochStore) -> Iterator[tuple[str, str, Mask]]:
    """Yield the kind, name and function of each mask that applies to these epochs."""
    n_channels, n_times = store.signals.shape[1:]
    freqs = np.fft.rfftfreq(n_times, 1 / store.sfreq)
    for name, (low, high) in regions.BANDS_HZ.items():
        if (inside := (freqs >= low) & (freqs < high)).any():
            label = f"{name} {low:g}-{min(high, store.sfreq / 2):g} Hz"
            yield "band", label, functools.partial(_without_frequencies, keep=~inside)
    for name, pattern in regions.REGIONS.items():
        if chosen := regions.matching_channels(store.channels, pattern):
            keep = ~np.isin(np.arange(n_channels), chosen)
            yield "region", name, functools.partial(np.multiply, keep[:, None])
    for start, stop in itertools.pairwise(np.linspace(0, n_times, TIME_SEGMENTS + 1).astype(int)):
        keep = (np.arange(n_times) < start) | (np.arange(n_times) >= stop)
        label = f"{start / store.sfreq:.2f}-{stop / store.sfreq:.2f} s"
        yield "time", label, functools.partial(np.multiply, keep)


def _without_frequencies(x: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """Zero the Fourier coefficients of (epochs, channels, samples) that `keep` does not mark."""
    return fft.irfft(fft.rfft(x) * keep, x.shape[2]).astype(np.float32, copy=False)
