import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skeb._numerics.tails import chi2_from_log_sf, log_chi2_sf
from skeb.exceptions import DataWarning
from skeb.fdr import chi2_to_z, f_to_z, p_to_z, t_to_z


def test_ordinary_values_match_scipy():
    x = np.array([0.01, 0.7, 3, 25])
    assert_allclose(t_to_z(-x, 9), -stats.norm.isf(stats.t.sf(x, 9)))
    assert_allclose(f_to_z(x, 3, [5, 9, 20, 50]), stats.norm.isf(stats.f.sf(x, 3, [5, 9, 20, 50])))
    assert_allclose(chi2_to_z(x, 4), stats.norm.isf(stats.chi2.sf(x, 4)))
    assert_allclose(p_to_z(x / 30), stats.norm.isf(x / 30))
    assert t_to_z(0.0, 5) == 0 and t_to_z(2.0, np.inf) == pytest.approx(2)


def test_far_tails_match_closed_forms():
    x = np.array([1e3, 1e6, 1e100])

    def log_tail(z):
        return special.log_ndtr(-z)

    assert_allclose(log_tail(chi2_to_z(2 * x, 4)), np.log1p(x) - x)
    assert_allclose(log_tail(f_to_z(x, 2, 400)), -200 * np.log1p(x / 200))
    assert_allclose(log_tail(t_to_z(1e200, 2)), -np.log(2) - 400 * np.log(10))
    assert_allclose(t_to_z([50, 300], 1e10), [50, 300], rtol=1e-5)
    assert_allclose(chi2_from_log_sf(log_chi2_sf(x, np.array(7.0)), 7), x)
    assert np.isfinite(
        [
            t_to_z(-np.inf, 3),
            f_to_z(0, 2, 3),
            f_to_z(np.inf, 2, 3),
            chi2_to_z(np.inf, 1),
            chi2_to_z(0, 1),
        ]
    ).all()


def test_a_series_keeps_its_index_and_its_gaps():
    z = t_to_z(pd.Series([1, None], ["a", "b"], dtype="Float64", name="t"), 10)
    assert z.name == "t" and z.isna().to_dict() == {"a": False, "b": True}


def test_p_values_that_lost_information_are_finite_and_reported():
    with pytest.warns(DataWarning, match="1 p-value.*exactly 0"):
        z = p_to_z([0, 1e-300, 0.5])
    assert 39 > z[0] > z[1] > 37
    with pytest.warns(DataWarning, match="2 p-value.*are 1"):
        z = p_to_z([1, 1 + 1e-12, *np.linspace(0.01, 0.99, 98)])
    assert z[0] == z[1] == pytest.approx(stats.norm.ppf(0.005))
    assert p_to_z(1 + 1e-12, sign=1) == 0
    with pytest.warns(DataWarning, match="filtered"):
        p_to_z(np.linspace(0.001, 0.39, 100))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: p_to_z([0.1, 1.2]), "row 1 is 1.2"),
        (lambda: p_to_z(["0.1", "<0.001"]), "column 'p', row 1 is '<0.001'"),
        (lambda: chi2_to_z(-1, 2), "between 0 and"),
        (lambda: t_to_z(1, 0), "df must"),
    ],
)
def test_impossible_values(call, message):
    with pytest.raises(ValueError, match=message):
        call()
