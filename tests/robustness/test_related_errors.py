"""The warning that estimates rise or fall with their standard errors."""

import numpy as np
import pytest
from scipy import stats

import skeb
from skeb._base.noise_checks.relation import find_relation
from skeb._core import Cases, summarize
from skeb.exceptions import DataWarning
from skeb.families import Normal

FAMILY = Normal(sd_column=1)


def related(n_cases, slope):
    rng = np.random.default_rng(0)
    se = np.exp(rng.normal(0, 0.5, n_cases))
    return np.c_[rng.normal(slope * np.log(se), np.hypot(1, se)), se]


def finding(values, se, weight=None):
    return find_relation(summarize(Cases(values, weight, se), FAMILY), FAMILY)


@pytest.mark.parametrize("n_cases", [500, 100_000])
@pytest.mark.parametrize(("slope", "verb"), [(2, "rise"), (-2, "fall")])
def test_it_reports_spearmans_correlation_and_the_remedies(n_cases, slope, verb):
    X = related(n_cases, slope)
    message = rf"{verb} with.*correlation {stats.spearmanr(X)[0]:.2f}.*Binomial.*covariates=n"
    with pytest.warns(DataWarning, match=message):
        skeb.shrink(*X.T, marginal=skeb.NormalPrior())


def test_weights_are_repeats():
    X = related(300, 2).round(1)
    weights = 1 + 5 * (X[:, 0] > X[:, 1])
    correlation = stats.spearmanr(np.repeat(X, weights, axis=0))[0]
    assert f"{correlation:.2f}" in finding(*X.T, 1.0 * weights).message


def test_dask_gets_it_too():
    array = pytest.importorskip("dask.array").from_array(related(30_000, 2), (10_000, 2))
    with pytest.warns(DataWarning, match="rise with their standard errors"):
        skeb.distributed.fit(skeb.NormalPrior(family=FAMILY), array)


def test_a_weak_relation_passes_however_sure():
    X = related(50_000, 0.5)
    assert 0.1 < stats.spearmanr(X)[0] < 0.25
    assert finding(*X.T) is None


@pytest.mark.parametrize("n_cases", [1, 5, 30, 100])
def test_chance_does_not_set_it_off(n_cases):
    rng = np.random.default_rng(0)
    errors = np.exp(rng.normal(0, 2, (300, n_cases)))
    assert not any(finding(rng.normal(0, se), se) for se in errors)


def test_errors_or_estimates_that_are_as_good_as_equal_pass():
    values = np.random.default_rng(0).normal(0, 1, 50_000)
    assert finding(values, 0.3 + 1e-4 * values) is None
    assert finding(0 * values, np.exp(values)) is None


def test_it_is_not_for_fits_with_covariates_or_for_tests():
    X = related(500, 1.5)
    assert finding(*X.T) is not None
    # Any warning is an error in these tests.
    skeb.CovariateShrinker(2, None, skeb.NormalPrior(), FAMILY).fit(np.c_[X, X[:, 1] ** -2])
    with pytest.warns(DataWarning, match="theoretical null") as caught:
        skeb.LocalFdr(family=FAMILY).fit(X)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("name", "is_related"),
    [("baseball", True), ("kidney", True), ("upworthy_arms", True), ("upworthy_lifts", False)],
)
def test_real_tables(data, name, is_related):
    table = data(f"splits/{name}.csv.gz")
    assert (finding(table.estimate_a.to_numpy(), table.se_a.to_numpy()) is not None) == is_related
