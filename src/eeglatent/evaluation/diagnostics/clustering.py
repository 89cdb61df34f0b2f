"""How well k-means clusters of the embeddings agree with the subjects and with each label."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score, silhouette_score

from eeglatent.epochs.store import EpochStore
from eeglatent.evaluation.protocols import capped_subject_labels
from eeglatent.terminal import silenced

ALL_SUBJECTS = "(all)"
KMEANS_STARTS = 10
MAX_SILHOUETTE_ROWS = 2000
COLUMNS = ["label", "subject", "n_epochs", "ari", "nmi", "silhouette"]


def table_of_classes(store: EpochStore) -> pd.DataFrame:
    """Return the store's epoch table, with each label that is a number replaced by its thirds."""
    thirds = {}
    for label in filter(store.design.is_numeric, store.labels):
        codes, names = store.design.training_classes(label)
        thirds[label] = pd.Series(codes, store.table.index).map(dict(enumerate(names)))
    return store.table.assign(**thirds)


def cluster(z: np.ndarray, values: pd.Series, seed: int) -> dict[str, Any] | None:
    """Run k-means with one cluster a class, and score the clusters against the classes.

    Parameters
    ----------
    z
        Embeddings, (epochs, dimensions).
    values
        The class of each epoch. Epochs without one are left out.

    Returns
    -------
    `n_epochs`, `ari`, `nmi` and `silhouette`; None if there are too few classes or epochs.
    """
    known = values.notna().to_numpy()
    z, (y, names) = z[known], pd.factorize(values[known])
    if not 2 <= len(names) < len(y):
        return None
    with silenced():  # it warns of fewer distinct embeddings than clusters
        clusters = KMeans(len(names), n_init=KMEANS_STARTS, random_state=seed).fit_predict(z)
    sample = np.random.default_rng(seed).permutation(len(z))[:MAX_SILHOUETTE_ROWS]
    has_silhouette = 1 < len(set(clusters[sample])) < len(sample)
    return {
        "n_epochs": len(y),
        "ari": adjusted_rand_score(y, clusters),
        "nmi": normalized_mutual_info_score(y, clusters),
        "silhouette": float(silhouette_score(z[sample], clusters[sample]))
        if has_silhouette
        else np.nan,
    }


def within_subjects(
    z: np.ndarray, table: pd.DataFrame, label: str, seed: int
) -> Iterator[dict[str, Any]]:
    """Cluster each subject's epochs alone, and yield their scores against a label."""
    for subject, rows in table.groupby("subject").indices.items():
        if scores := cluster(z[rows], table[label].iloc[rows], seed):
            yield {"label": label, "subject": subject, **scores}


def clustering_table(
    z: np.ndarray, table: pd.DataFrame, labels: list[str], seed: int
) -> pd.DataFrame:
    """Score clusters against the subjects and each label, over all epochs and in each subject.

    `table` has a row for each embedding in `z`. The result has the columns COLUMNS; its `subject`
    is ALL_SUBJECTS where the epochs of all subjects were clustered together.
    """
    rows = [
        {"label": label, "subject": ALL_SUBJECTS, **scores}
        for label, values in {"subject": capped_subject_labels(table), **table[labels]}.items()
        if (scores := cluster(z, values, seed))
    ]
    rows += [row for label in labels for row in within_subjects(z, table, label, seed)]
    return pd.DataFrame(rows, columns=COLUMNS)
