from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.pipeline import make_pipeline

from skeb import PosteriorScores, TweedieShrinker
from skeb.exceptions import DataWarning
from skeb.shrinkage import stack_draws

NON_NULL = [
    lambda r: 1,
    lambda r: 3,
    lambda r: r.normal(1, 1, 100),
    lambda r: r.normal(3, 1, 100),
    lambda r: r.exponential(1, 100),
    lambda r: r.exponential(3, 100),
]


@pytest.mark.parametrize("method", ["median", "probit"])
def test_scores_of_normal_posteriors_and_the_way_back(method):
    means, sds = np.array([[5.5], [2.0], [65.0]]), np.array([[1.0], [2.0], [3.0]])
    draws = stats.norm.ppf((np.arange(4000) + 0.5) / 4000, means, sds)
    scorer = PosteriorScores(method, null_value=5).fit(draws)
    assert_allclose(scorer.transform(draws), (means - 5) / sds, rtol=0.01)
    assert_allclose(scorer.to_parameter_scale(draws, scorer.transform(draws)), means, rtol=0.01)


def test_constant_and_missing_draws():
    draws = np.array([[1.0, 1, 1], [np.nan] * 3, [1, np.nan, 3]])
    with pytest.warns(DataWarning, match="1 parameter"):
        assert_allclose(PosteriorScores().fit_transform(draws)[:, 0], [np.nan, np.nan, 2 / 0.68])


def test_an_infinite_draw_is_located():
    with pytest.raises(ValueError, match="column 2, row 1 is inf"):
        PosteriorScores().fit([[0, 1, 2], [0, 1, np.inf]])


def test_scores_go_back_to_their_own_parameters():
    draws = pd.DataFrame(np.outer([1, 10, 100], [-1.0, 0, 1]), list("abc"))
    scorer, scores = PosteriorScores().fit(draws), pd.Series(1.0, draws.index)
    assert_allclose(scorer.to_parameter_scale(draws.iloc[:, ::-1], scores), [0.68, 6.8, 68])
    masked = np.ma.masked_array(scores, [False, True, False])
    assert_allclose(scorer.to_parameter_scale(draws, masked), [0.68, np.nan, 68])
    with pytest.raises(ValueError, match="indexes of X and scores"):
        scorer.to_parameter_scale(draws, scores[::-1])


def test_named_draws_are_not_taken_for_parameters():
    xarray, values = pytest.importorskip("xarray"), np.random.default_rng(0).normal(size=(2, 9, 4))
    stacked = xarray.DataArray(values, dims=["chain", "draw", "beta"]).stack(s=["chain", "draw"])
    scorer = PosteriorScores()
    assert_array_equal(scorer.fit_transform(stacked), scorer.fit_transform(stack_draws(values)))
    for X in (stacked.T, stacked.T.to_pandas(), xarray.DataArray(values[0], dims=["draw", "beta"])):
        with pytest.raises(ValueError, match="one draw a row"):
            scorer.fit(X)


def test_stacking_chains():
    draws = np.arange(120.0).reshape(2, 10, 3, 2)
    assert_array_equal(stack_draws(draws)[3], draws[:, :, 1, 1].ravel())

    class Named(SimpleNamespace):
        def __array__(self, dtype=None, copy=None):
            return draws.transpose(2, 3, 1, 0)

    assert_array_equal(stack_draws(Named(dims=("a", "b", "draw", "chain"))), stack_draws(draws))
    with pytest.raises(ValueError, match="stack_draws"):
        PosteriorScores().fit(draws)


@pytest.mark.parametrize("method", ["median", "probit"])
@pytest.mark.parametrize("simulation", range(6))
def test_hayashis_simulations(simulation, method):
    rng, se = np.random.default_rng(simulation), np.sqrt(2 / 15)
    effects = np.zeros((1000, 1))
    effects[:100, 0] = NON_NULL[simulation](rng)
    # Under flat priors, the slope's posterior is a t on 28 degrees around its estimate.
    estimated_se = se * np.sqrt(rng.chisquare(28, (1000, 1)) / 28)
    draws = rng.normal(effects, se) + estimated_se * rng.standard_t(28, (1000, 1000))
    model = make_pipeline(PosteriorScores(method), TweedieShrinker())
    after, before = model.fit_transform(draws), model[0].transform(draws)
    assert np.mean((after - effects / se) ** 2) < np.mean((before - effects / se) ** 2)
