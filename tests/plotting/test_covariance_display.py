"""The heat map of the covariance of the true effects."""

import pickle
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator
from sklearn.covariance import EmpiricalCovariance
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

import skeb
from skeb.plotting import CovarianceDisplay

NAMES = ["clicks", "churn", "sales"]
COVARIANCE = np.array([[4, 0, -1.2], [0, 9, 0], [-1.2, 0, 1]])
X = np.random.default_rng(0).normal(0, 2, (300, 3))


class KnownFit(BaseEstimator):
    """Has the attributes of a MultivariateShrinker, with values known in advance."""

    posterior = score = None

    def fit(self, X, y=None):
        self.covariance_, self.blocks_ = COVARIANCE, [np.array([0, 2]), np.array([1])]
        return self

    def get_feature_names_out(self):
        return np.array(NAMES, object)


def texts(artists):
    return [artist.get_text() for artist in artists]


def test_correlations_are_drawn_block_by_block():
    ax = plt.subplots()[1]
    display = CovarianceDisplay.from_estimator(KnownFit().fit(X), ax=ax)
    assert display.ax_ is ax and display.image_.get_clim() == (-1, 1)
    assert_allclose(display.image_.get_array(), [[1, -0.6, 0], [-0.6, 1, 0], [0, 0, 1]])
    assert texts(ax.get_xticklabels()) == texts(ax.get_yticklabels()) == list(display.table_)
    assert list(display.table_) == ["clicks", "sales", "churn"]
    assert texts(ax.texts)[:3] == ["1.00", "-0.60", "0.00"]
    assert [p.get_bbox().bounds for p in ax.patches] == [(-0.5, -0.5, 2, 2), (1.5, 1.5, 1, 1)]


def test_covariances_keep_their_units_and_zero_stays_central():
    pipeline = make_pipeline(KnownFit()).fit(X)
    display = CovarianceDisplay.from_estimator(pipeline, correlation=False)
    assert_allclose(display.table_.loc[NAMES, NAMES], COVARIANCE)
    assert display.image_.get_clim() == (-9, 9)
    assert display.colorbar_.ax.get_ylabel() == "Covariance of the true effects"
    assert_allclose(pickle.loads(pickle.dumps(display)).plot().table_, display.table_)


def test_a_real_fit_shows_the_correlation_of_its_effects():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        rng.multivariate_normal([0] * 3, COVARIANCE + np.eye(3), 3000), None, NAMES
    )
    drawn = CovarianceDisplay.from_estimator(skeb.MultivariateShrinker().fit(table)).table_
    assert_allclose(drawn.loc["clicks", NAMES], [1, 0, -0.6], atol=0.08)


def test_a_column_of_no_variance_is_left_blank():
    display = CovarianceDisplay(pd.DataFrame(np.diag([2.0, 0]), columns=["$_$", "b"])).plot()
    display.figure_.canvas.draw()
    assert display.image_.get_array().mask.tolist() == [[False, True], [True, True]]
    assert texts(display.ax_.texts) == ["1.00"]
    assert CovarianceDisplay(np.zeros((2, 2)), None, False).plot().image_.get_clim() == (-1, 1)


def test_many_long_names_neither_overlap_nor_leave_the_figure():
    names = [f"Brain_Anterior_cingulate_cortex_BA{k}" for k in range(44)]
    display = CovarianceDisplay(pd.DataFrame(np.eye(44), names, names)).plot()
    figure, ax = display.figure_, display.ax_
    figure.canvas.draw()
    for labels in (ax.get_xticklabels(), ax.get_yticklabels(), [display.colorbar_.ax.yaxis.label]):
        boxes = [label.get_window_extent() for label in labels]
        assert not any(first.overlaps(second) for first, second in pairwise(boxes))
        assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
        assert labels[0].get_fontsize() >= 8
    assert not ax.texts


def test_what_cannot_be_drawn_is_named():
    with pytest.raises(NotFittedError):
        CovarianceDisplay.from_estimator(skeb.MultivariateShrinker())
    for other in (skeb.NormalPrior().fit(X), EmpiricalCovariance().fit(X), COVARIANCE):
        with pytest.raises(ValueError, match="Pass a fitted MultivariateShrinker"):
            CovarianceDisplay.from_estimator(other)
    with pytest.raises(ValueError, match="square"):
        CovarianceDisplay(pd.DataFrame(X)).plot()
    with pytest.raises(ValueError, match="from 0 to 2 exactly once"):
        CovarianceDisplay(pd.DataFrame(COVARIANCE), [[0, 1], [1]]).plot()
