"""The record of cases, and Bayes' rule where each has a prior of its own."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skeb._core import Cases, Mixture, summarize
from skeb._core.bayes import update
from skeb.families import Normal


def test_indexing_keeps_each_cases_fields_together():
    rows = np.arange(5.0)
    cases = Cases(rows, rows + 10, se=rows + 20, se_df=rows + 30, covariates=np.c_[rows, -rows])
    picked = cases[[3, 1]]
    assert_array_equal(picked.matrix(), [[3, 23, 33, 3, -3], [1, 21, 31, 1, -1]])
    assert_array_equal(picked.weight, [13, 11])
    assert picked.trials is None and picked.exposure is None


def test_a_summary_with_covariates_is_the_distinct_rows_however_many_there_are():
    table = np.random.default_rng(0).integers(1, 5, (30_000, 3)) * 1.0
    summary = summarize(Cases(table[:, 0], se=table[:, 1], covariates=table[:, 2:]), Normal())
    rows, counts = np.unique(table[:, ::-1], axis=0, return_counts=True)
    assert_array_equal(summary.matrix(), rows[:, ::-1])
    assert_array_equal(summary.weight, counts)


def test_each_case_is_updated_from_its_own_prior():
    rng = np.random.default_rng(0)
    cases = Cases(rng.normal(0, 2, 6), se=rng.uniform(0.5, 2, 6))
    prior = Mixture(rng.normal(size=(6, 2)), np.array([0.0, 1.5]), rng.dirichlet([1, 1], 6))
    posterior, grid = update(prior, cases, Normal()), np.linspace(-15, 15, 30_001)
    for row, (atom, center) in enumerate(prior.centers):
        points = np.r_[atom, grid]
        mass = np.r_[1, 1e-3 * stats.norm.pdf(grid, center, 1.5)]
        mass *= prior.weights[row].repeat([1, len(grid)])
        mass *= stats.norm.pdf(cases.value[row], points, cases.se[row])
        assert_allclose(posterior.mean()[row], np.average(points, weights=mass))
        assert_allclose(posterior.std()[row] ** 2, np.cov(points, aweights=mass, ddof=0))
