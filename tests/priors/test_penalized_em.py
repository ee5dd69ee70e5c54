import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from skeb import NPMLEPrior


def test_the_fit_is_the_best_em_iterate_under_jiangs_objective():
    X, grid = np.random.default_rng(0).normal(0, np.sqrt(2), (1000, 1)), np.linspace(-5, 5, 101)
    likelihood, weights, path = stats.norm.pdf(X - grid), np.full(101, 1 / 101), []
    for _ in range(100):
        joint = likelihood * weights
        weights = (joint / joint.sum(axis=1, keepdims=True)).mean(axis=0)
        curvature = np.diff(weights / 0.1, 2) / 0.1**2
        path.append(
            (20 * 0.1 * curvature @ curvature - np.log(likelihood @ weights).sum(), weights)
        )
    prior = NPMLEPrior(grid=grid, roughness=20).fit(X)
    assert_allclose(prior.weights_[0], min(path, key=lambda step: step[0])[1], atol=1e-12)
    assert np.abs(prior.weights_[0] / 0.1 - stats.norm.pdf(grid)).max() < 0.06
