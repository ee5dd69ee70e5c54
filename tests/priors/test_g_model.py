import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from skeb import GModelPrior, NPMLEPrior
from skeb.datasets import make_gamnormal

GRID = np.linspace(0, 7, 36)


def test_standard_errors_match_the_spread_over_samples_from_the_model():
    truth = GModelPrior(grid=GRID, df=3).fit(make_gamnormal(random_state=0)[0]).weights_[0]
    rng = np.random.default_rng(0)
    samples = rng.normal(rng.choice(GRID, (150, 3000, 1), p=truth))
    fits = [GModelPrior(grid=GRID, df=3).fit(X) for X in samples]
    tails = [fit.expectation([[5.0]], lambda mean: mean > 4) for fit in fits]
    # The standard deviation of 150 draws is itself uncertain by 6%.
    assert_allclose(np.std([t.estimate for t in tails]), np.mean([t.se for t in tails]), rtol=0.12)
    cdfs, errors = (
        np.array([fit.cdf_[0] for fit in fits]),
        np.array([fit.cdf_se_[0] for fit in fits]),
    )
    assert_allclose(cdfs.std(axis=0)[8:24], errors.mean(axis=0)[8:24], rtol=0.12)


def test_a_heavy_penalty_gives_equal_weights():
    prior = GModelPrior(grid=GRID, penalty=1e6).fit(make_gamnormal(random_state=0)[0])
    assert_allclose(prior.weights_, 1 / 36)


@pytest.mark.parametrize("kind", [GModelPrior, NPMLEPrior])
def test_stopping_early_warns(kind):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        kind(max_iter=1).fit(make_gamnormal(random_state=0)[0])


def test_a_fine_grid_with_many_splines_is_refused():
    with pytest.raises(ValueError, match=r"grid points times df is 2,000,000.*coarser grid"):
        GModelPrior(grid=10_000, df=200).fit(make_gamnormal(random_state=0)[0])
