"""The short cuts that keep many bins and high degrees fast, against the plain way."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

from skeb import LindseyDensity
from skeb._numerics.splines import b_splines, spline_function
from skeb.datasets import make_two_towers


@pytest.mark.parametrize("order", range(5))
@pytest.mark.parametrize("degree", [21, 200])
def test_a_polynomial_of_high_degree_is_scipys(degree, order):
    knots = b_splines(np.array([-1.0, 1.0]), degree).knots
    coefficients = np.random.default_rng(0).normal(size=degree + 1)
    at = np.linspace(-1, 1, 42).reshape(6, 7)
    expected = BSpline(knots, coefficients, degree)(at, order)
    found = spline_function(knots, coefficients, degree)(at, order)
    assert_allclose(found, expected, rtol=1e-9, atol=1e-12 * np.abs(expected).max())


def test_many_bins_give_the_regret_that_the_plain_way_does(monkeypatch):
    X = make_two_towers(5000, random_state=0)[0]
    fast = LindseyDensity(df=8, bins=20_000).fit(X)
    monkeypatch.setattr("skeb._core.density_model._MAX_POINTS", 20_000)
    plain = LindseyDensity(df=8, bins=20_000).fit(X)
    assert_allclose(fast.regret_, plain.regret_, rtol=1e-4)


def test_tuning_a_huge_polynomial_is_refused():
    with pytest.raises(ValueError, match=r"bins times the polynomial's df.*fewer bins"):
        LindseyDensity(200, "polynomial", 100_000, "cv").fit(make_two_towers(random_state=0)[0])
