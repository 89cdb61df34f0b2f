import numpy as np
import pytest
from sklearn.linear_model import Ridge

from eeglatent.evaluation import few_labels
from eeglatent.evaluation.probe import Fold

Y = np.arange(120) % 3
FOLDS = [Fold(np.arange(60), np.arange(60, 120)), Fold(np.arange(60, 120), np.arange(60))]


def test_more_labels_score_higher_and_noise_stays_at_chance():
    noise = np.random.default_rng(0).normal(size=(120, 12))
    planted = few_labels.few_label_scores(noise + 2 * np.eye(12)[Y], Y, FOLDS, 0, (1, 16, 32))
    assert planted.labels_per_class.tolist() == [1, 16]  # a fold has 20 of each class
    assert 0.45 < planted.accuracy[0] < planted.accuracy[1] - 0.15
    null = few_labels.few_label_scores(noise, Y, FOLDS, 0)
    assert null.accuracy.tolist() == pytest.approx(null.chance.tolist(), abs=0.06)


def test_no_label_of_a_tested_epoch_is_used():
    z = np.eye(3)[np.where(np.arange(120) < 60, Y, (Y + 1) % 3)]
    assert few_labels.few_label_scores(z, Y, FOLDS, 0).accuracy.tolist() == [0, 0]


@pytest.mark.parametrize("width", [4, 50])
def test_the_classifier_is_ridge_regression(width):
    known, is_class = np.random.default_rng(0).normal(size=(24, width)), np.eye(3)[Y[:24]]
    fitted = Ridge(few_labels.RIDGE, fit_intercept=False).fit(known, is_class - 1 / 3)
    np.testing.assert_allclose(few_labels._ridge(known, is_class), fitted.coef_.T, atol=1e-10)
