import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skeb._core import Cases
from skeb._core import summary as binning
from skeb._core.compression import compress
from skeb._core.sampling import deal
from skeb._numerics.arrays import weighted_quantile
from skeb._numerics.outliers import find_outliers
from skeb.families import Normal, Poisson

NORMAL = Normal()


def draw(n, unequal, scale=1.0):
    rng = np.random.default_rng(0)
    sd = np.exp(rng.uniform(-1, 1, n)) if unequal else None
    return scale * rng.standard_t(3, n), sd


@pytest.mark.thorough
@pytest.mark.parametrize("unequal", [False, True])
@pytest.mark.parametrize(("n", "scale"), [(5000, 1), (50_000, 1), (90_000, 1e-6), (400_000, 1e7)])
def test_summaries_of_chunks_add_up_to_the_summary_of_all(n, scale, unequal):
    x, sd = draw(n, unequal, scale)
    whole = binning.summarize(Cases(x, se=sd), NORMAL)
    chunks = np.split(np.arange(n), [0, 10, n // 3])
    added = binning.merge([binning.summarize(Cases(x, se=sd)[c], NORMAL) for c in chunks], NORMAL)
    assert len(whole) <= binning.MAX_CELLS and whole.total == n
    assert_array_equal(added.weight, whole.weight)
    assert_allclose(added.value, whole.value, rtol=1e-9)


def test_binning_leaves_counts_in_place():
    counts = np.random.default_rng(0).poisson(40, 100_000).astype(float)
    summary = binning.summarize(Cases(counts), Poisson())
    values, weights = np.unique(counts, return_counts=True)
    assert_array_equal(summary.value, values)
    assert_array_equal(summary.weight, weights)


@pytest.mark.parametrize("unequal", [False, True])
def test_compression_keeps_sums_of_smooth_functions(unequal):
    x, sd = draw(20_000, unequal)
    summary = binning.summarize(Cases(x, se=sd), NORMAL)
    small = compress(summary, NORMAL, 0.25)
    assert len(small) < len(summary) / 5

    def bump(cases):
        return cases.mean(np.exp(-0.5 * ((cases.value - 1) / NORMAL._noise(cases)) ** 2))

    assert bump(small) == pytest.approx(bump(summary), abs=2e-5)


@pytest.mark.parametrize("weight", [1.0, 2.5])
def test_folds_partition_the_cases(weight):
    dealt = deal(np.full(200, weight), 5)
    assert_allclose(dealt.sum(axis=1), weight)
    assert dealt.min() >= 0 and dealt.any(axis=0).all()


def test_weighted_quantiles_are_those_of_repeats():
    rng = np.random.default_rng(0)
    values, weights, levels = rng.normal(size=30), rng.integers(1, 4, 30), np.linspace(0, 1, 41)
    expected = np.quantile(values.repeat(weights), levels)
    assert_allclose(weighted_quantile(values, weights, levels), expected)


def test_outliers_are_few_and_far():
    bulk = np.linspace(-3, 3, 1000)
    assert np.flatnonzero(
        find_outliers(np.r_[bulk, 200, -90, 1e3], np.ones(1003), 10, 1)
    ).tolist() == [1000, 1001, 1002]
    assert not find_outliers(np.r_[bulk, 200], np.r_[np.ones(1000), 100], 10, 1).any()
