"""Symmetries that every marginal must have."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import skeb
from skeb import TweedieShrinker
from skeb.datasets import make_two_towers
from skeb.families import Normal

MARGINALS = [
    skeb.LindseyDensity(),
    skeb.LindseyDensity(df="cv", basis="polynomial", penalty=0.1),
    skeb.ScoreMatchingDerivative(),
    skeb.LocalLinearDensity(),
    skeb.GModelPrior(),
    skeb.GModelPrior(df="cv"),
    skeb.NPMLEPrior(),
    skeb.NPMLEPrior(roughness=20),
    skeb.NormalPrior(),
    skeb.ScaleMixturePrior(center="median"),
    skeb.AveragedPrior(),
    skeb.NPMLEPrior(smoothing=0.5),
]
pytestmark = [
    pytest.mark.parametrize("marginal", MARGINALS, ids=repr),
    pytest.mark.parametrize("seed", range(2)),
]


@pytest.mark.parametrize(("shift", "scale"), [(100, 1), (-3e-9, 1e-9), (0, 1e30)])
def test_results_follow_location_and_scale(marginal, seed, shift, scale):
    if isinstance(marginal, skeb.AveragedPrior):
        shift = 0  # its candidates single out zero
    X = make_two_towers(600, random_state=seed)[0]
    plain = TweedieShrinker(marginal).fit(X).posterior(X)
    Y = shift + scale * X
    moved = TweedieShrinker(marginal, Normal(sd=scale)).fit(Y).posterior(Y)
    assert_allclose((moved.mean() - shift) / scale, plain.mean(), atol=1e-5)
    assert_allclose(moved.std() / scale, plain.std(), atol=1e-5)


def test_row_order_is_irrelevant(marginal, seed):
    X = make_two_towers(600, random_state=seed)[0]
    shuffled, ordered = (clone(marginal).fit(rows).transform(X) for rows in (X, np.sort(X, axis=0)))
    assert_array_equal(shuffled, ordered)


def test_weights_are_repeats(marginal, seed):
    X = make_two_towers(300, random_state=seed)[0]
    weights = np.random.default_rng(seed).integers(0, 4, 300)
    repeats = np.repeat(X, weights, axis=0)
    weighted, repeated = clone(marginal).fit(X, sample_weight=weights), clone(marginal).fit(repeats)
    assert_allclose(weighted.transform(X), repeated.transform(X), atol=1e-9)
    assert weighted.score(X, sample_weight=weights) == pytest.approx(repeated.score(repeats))


def test_columns_are_separate_problems_and_nan_is_passed_through(marginal, seed):
    X = make_two_towers(600, random_state=seed)[0].reshape(300, 2) * [1, 2]
    X[:7, 1] = np.nan
    together = clone(marginal).fit_transform(X)
    assert_allclose(together[7:, 1], clone(marginal).fit_transform(X[7:, 1:])[:, 0], atol=1e-12)
    assert np.isnan(together[:7, 1]).all() and np.isfinite(together[:, 0]).all()
