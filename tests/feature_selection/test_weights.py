"""A row with a weight is that many rows."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.feature_selection import f_classif

from skeb import SelectLocalFdr

pytestmark = pytest.mark.filterwarnings("ignore:The centre of the data")

rng = np.random.default_rng(0)
N = 16
WEIGHTS = np.r_[0, 0, rng.integers(1, 3, N - 2)]
TWO, THREE, AMOUNT = np.arange(N) % 2, np.arange(N) % 3, rng.normal(size=N)
X = (rng.normal(size=(N, 80)) + 2 * np.outer(TWO + THREE + AMOUNT, np.arange(80) < 9)).round(2)
X[np.abs(X) < 0.3] = 0
GAPS = np.where(rng.random(X.shape) < 0.05, np.nan, X)


def assert_equals_repeats(X, y, weights=WEIGHTS, **settings):
    rows = np.random.default_rng(1).permutation(np.repeat(np.arange(len(y)), weights))
    with warnings.catch_warnings(record=True) as of_weighted:
        warnings.simplefilter("always")
        weighted = SelectLocalFdr(**settings).fit(X, y, sample_weight=weights)
    with warnings.catch_warnings(record=True) as of_repeated:
        warnings.simplefilter("always")
        repeated = SelectLocalFdr(**settings).fit(getattr(X, "iloc", X)[rows], y[rows])
    messages = [str(warning.message) for warning in of_weighted]
    assert messages == [str(warning.message) for warning in of_repeated]
    assert weighted.statistic_ == repeated.statistic_
    assert_allclose(weighted.scores_, repeated.scores_, atol=1e-6)
    assert_allclose(weighted.qvalues_, repeated.qvalues_, atol=1e-6)
    assert_array_equal(weighted.get_support(), repeated.get_support())
    return weighted, messages


@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
@pytest.mark.parametrize(
    ("statistic", "y"),
    [("auto", TWO), ("moderated", THREE), ("welch", TWO), ("correlation", AMOUNT), ("chi2", THREE)],
)
def test_weights_equal_repeated_rows(statistic, y, container):
    values = np.sign(GAPS) if statistic == "chi2" else GAPS
    assert_equals_repeats(container(values), y, statistic=statistic)


@pytest.mark.thorough
@pytest.mark.parametrize(("statistic", "y"), [("auto", TWO), ("auto", AMOUNT), ("welch", TWO)])
def test_permutation_splits_the_samples_of_a_row(statistic, y):
    assert_equals_repeats(GAPS, y, statistic=statistic, null="permutation", random_state=0)


def test_a_function_gets_repeated_rows():
    assert_equals_repeats(X, THREE, statistic=f_classif)


def test_a_sparse_frame_keeps_its_zeros_apart_from_its_gaps():
    assert_equals_repeats(pd.DataFrame(GAPS).astype(pd.SparseDtype(float)), TWO)


@pytest.mark.parametrize(("y", "used"), [(TWO, "t+chi2"), (AMOUNT, "correlation+f")])
def test_categories_and_the_size_of_the_sample_follow_the_weights(y, used):
    sites, sides = np.r_[["z"], np.tile(list("abc"), 5)], np.r_[["z"], np.tile(list("uvv"), 5)]
    frame = pd.DataFrame(X).add_prefix("x").assign(site=sites, side=sides)
    frame = frame.astype({"site": "category", "side": "category"})
    assert assert_equals_repeats(frame, y, 3 * WEIGHTS)[0].statistic_ == used


def test_doubts_about_the_target_follow_the_weights():
    scores = np.arange(N) // 2
    weights = np.repeat([1, 2, 3, 4, 4, 3, 2, 1], 2)
    assert "taken for classes" in assert_equals_repeats(X, scores, weights)[1][0]


def test_a_row_of_no_weight_may_hold_anything():
    spoilt, y = X.copy(), TWO.astype(float)
    spoilt[0], spoilt[1], y[:2] = np.inf, 1e100, (np.nan, 7)
    assert_equals_repeats(spoilt, y)
    spoilt[0], spoilt[1], spoilt[5, 3] = 0, 0, np.inf
    with pytest.raises(ValueError, match="column 3, row 5"):
        SelectLocalFdr().fit(spoilt, y, sample_weight=WEIGHTS)
    y[6] = np.nan
    with pytest.raises(ValueError, match="first in row 6"):
        SelectLocalFdr().fit(X, y, sample_weight=WEIGHTS)


@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
def test_fractional_weights_match_the_closed_form(container):
    weights, moments = np.random.default_rng(2).uniform(0.2, 3, N), []
    for label in (0, 1):
        own, values = weights[label == TWO], X[label == TWO]
        mean = own @ values / own.sum()
        moments += [mean, np.sqrt(own @ (values - mean) ** 2 / (own.sum() - 1)), own.sum()]
    one_class = np.where(TWO, np.nan, X[:, 0])
    fit = SelectLocalFdr("t").fit(container(np.c_[X, one_class]), TWO, sample_weight=weights)
    assert_allclose(fit.pvalues_, [*stats.ttest_ind_from_stats(*moments).pvalue, 1], rtol=1e-6)


@pytest.mark.parametrize(
    ("settings", "weights", "message"),
    [
        ({}, np.r_[1, -1, np.ones(N - 2)], "frequency.*row 1"),
        ({}, np.full(N, 1 / N), "adds up to 1.*do not rescale"),
        ({}, np.ones(N - 1), "one frequency a row"),
        ({}, TWO, "one class"),
        ({"null": "permutation"}, np.r_[1, 1, 1.5, np.ones(N - 3)], "whole number.*row 2"),
        ({"statistic": f_classif}, np.full(N, 1.5), "a function as statistic.*whole number"),
        ({"null": "permutation"}, np.full(N, 1e9), "total of sample_weight"),
    ],
)
def test_impossible_weights_are_refused(settings, weights, message):
    with pytest.raises(ValueError, match=message):
        SelectLocalFdr(**settings).fit(X, TWO, sample_weight=weights)
