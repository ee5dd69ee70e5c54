"""Each shortcut of the default fit, against the slow and obvious way."""

import pickle
import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skeb._base.noise_checks import significance
from skeb._core import Cases
from skeb._core.remembering import once_per_summary
from skeb._numerics.arrays import weighted_quantile
from skeb._numerics.sorting import sorted_quantile, stable_order
from skeb.families import Normal


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("n", [1, 2, 50])
@pytest.mark.parametrize("unit", [1.0, 0.01, 7.5])
def test_quantiles_of_sorted_values(rng, n, unit):
    values, weights = np.sort(rng.normal(size=n)), unit * rng.integers(1, 4, n)
    levels = np.linspace(0, 1, 201)
    expected = weighted_quantile(values, weights, levels)
    assert_allclose(sorted_quantile(values, weights, levels), expected, atol=1e-12)


@pytest.mark.parametrize("arrange", [np.sort, np.array, np.round])
def test_a_stable_order(rng, arrange):
    values = arrange(rng.normal(size=5000).round(3))
    assert_array_equal(stable_order(values), np.argsort(values, kind="stable"))


def test_a_result_is_kept_for_its_own_summary_and_family_and_no_longer():
    scaled = once_per_summary(lambda summary, family: summary.value / family.sd)
    summary, family = Cases(np.ones(3)), Normal()
    stored = pickle.dumps(summary)
    assert scaled(summary, family) is scaled(summary, family)
    assert scaled(Cases(np.zeros(3)), family)[0] == 0
    assert scaled(summary, Normal(2.0))[0] == 0.5
    assert pickle.dumps(summary) == stored
    result = weakref.ref(scaled(summary, family))
    del summary
    assert result() is None


def test_z_values_are_counted_on_both_sides_at_once(rng):
    positions, noise, weights = rng.normal(0, 3, 500), np.sort(rng.random(500)), rng.random(500)
    centres, limits = np.linspace(-2, 2, 9), rng.uniform(-0.1, 1.1, (9, 2))
    counts = significance._counts_by_z(positions, noise, weights, centres, limits)
    edges = np.r_[-np.inf, np.arange(significance._N_BINS + 1) / significance._PER_UNIT, np.inf]
    for row, side in np.ndindex(limits.shape):
        z = (1, -1)[side] * (positions - centres[row]) / noise
        expected = np.histogram(z, edges, weights=weights * (noise <= limits[row, side]))[0]
        assert_allclose(counts[row, side], expected, atol=1e-10)
