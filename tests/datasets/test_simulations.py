import numpy as np
import pytest
from scipy import stats

from skeb import datasets

MEANS = {
    "exponential": 1,
    "two_towers": 2.2 / 3,
    "gamnormal": 3,
    "lognormal": np.exp(0.5),
    "spike_uniform": 0,
}


@pytest.mark.parametrize("name", MEANS)
def test_normal_simulations_are_seeded_and_have_unit_noise(name):
    make = getattr(datasets, f"make_{name}")
    X, means = make(20_000, random_state=0)
    np.testing.assert_array_equal(X, make(20_000, random_state=0)[0])
    assert stats.kstest(X[:, 0] - means, "norm").pvalue > 1e-3
    assert abs(means.mean() - MEANS[name]) < 4 * stats.sem(means)


def test_chi_squared_simulation():
    X, noncentralities = datasets.make_chi_squared(20_000, random_state=0)
    assert np.mean(noncentralities == 0) == pytest.approx(0.9, abs=0.01)
    assert (
        stats.kstest(stats.ncx2.cdf(X[:, 0], 7, noncentralities + 1e-12), "uniform").pvalue > 1e-3
    )


def test_xor_has_interactions_but_no_main_effects():
    X, y = datasets.make_xor(20_000, 6, random_state=0)
    assert np.abs(np.corrcoef(X.T, y)[-1, :-1]).max() < 0.03
    assert np.corrcoef(X[:, 2:5].sum(axis=1) % 2, y)[0, 1] == pytest.approx(8**-0.5, abs=0.03)
