import numpy as np
import pandas as pd
import pytest

from eeglatent.evaluation.diagnostics.clustering import cluster


@pytest.mark.filterwarnings("error")
def test_fewer_distinct_embeddings_than_classes_are_scored_without_a_warning():
    scores = cluster(np.ones((9, 4), dtype=np.float32), pd.Series(list("abc") * 3), seed=0)
    assert scores["ari"] == 0
    assert np.isnan(scores["silhouette"])
