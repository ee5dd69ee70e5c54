import numpy as np

from skeb import NPMLEPrior


def test_the_fit_reaches_the_optimum():
    rng = np.random.default_rng(0)
    X = rng.choice([0.0, 6.0], (2000, 1)) + rng.standard_normal((2000, 1))
    assert NPMLEPrior().fit(X).optimality_gap_[0] < 1e-6
