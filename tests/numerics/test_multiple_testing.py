import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import false_discovery_control

from skeb._numerics.multiple_testing import benjamini_hochberg


@pytest.mark.parametrize("n_distinct", [1, 2, 30, 1000])
def test_weights_are_repeats(n_distinct):
    rng = np.random.default_rng(n_distinct)
    p, counts = np.sort(rng.beta(0.3, 1, n_distinct)), rng.integers(1, 9, n_distinct)
    adjusted = benjamini_hochberg(p, counts.cumsum(), counts.sum())
    assert_allclose(adjusted.repeat(counts), false_discovery_control(p.repeat(counts)), rtol=1e-14)


def test_tests_that_are_not_listed_still_count():
    p = np.sort(np.random.default_rng(0).uniform(0, 0.01, 20))
    expected = false_discovery_control(np.r_[p, np.ones(80)])[:20]
    assert_allclose(benjamini_hochberg(p, np.arange(1, 21), 100), expected, rtol=1e-14)
