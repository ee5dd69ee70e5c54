"""Ranks, against sampling and against closed forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

import skeb
from skeb._core import Conditional
from skeb._numerics.kernels import NormalKernel
from skeb.families import Binomial, ChiSquared, Family, Gamma, Normal, Poisson
from skeb.posterior import Posterior
from skeb.preprocessing._finished import as_posterior

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class Laplace(Family):
    def log_likelihood(self, cases, parameters):
        return stats.laplace.logpdf(cases.value, parameters)


def mixtures(means, sds, weights=1.0, bounds=(-np.inf, np.inf)):
    """Return a posterior of given normal mixtures, a row a case."""
    means = np.reshape(means, (len(means), -1)).astype(float)
    sds, weights = (np.resize(own, means.shape).astype(float) for own in (sds, weights))
    return as_posterior(Conditional(weights, means, sds, 0, NormalKernel(), bounds), means[:, 0])


def all_results(posterior, groups):
    ranks = [posterior.expected_rank(), *posterior.rank_interval(0.9)]
    chances = [posterior.prob_top(3), posterior.prob_best(), posterior.prob_best(groups)]
    return np.array([*ranks, *chances, posterior.svalues()])


def fitted(name):
    rng, n, prior = np.random.default_rng(3), 400, skeb.NPMLEPrior(smoothing=0.5)
    effects, se = rng.normal(0, 2.5, n) * (rng.random(n) < 0.5), np.exp(rng.uniform(-1, 1, n))
    x, rates, side = rng.normal(effects), rng.gamma(0.7, 3, n), rng.integers(2, size=n)
    trials, with_se = rng.integers(1, 40, n), np.c_[rng.normal(effects, se), se]
    odd = np.r_[[[0, 0], [0, 0], [1.5, 0], [1.5, 0], [9, np.inf], [1, np.inf]], with_se]
    strong = np.c_[rng.normal(4 * effects, se), se]
    estimator, X = {
        "default": (skeb.TweedieShrinker(), x),
        "atoms": (skeb.NPMLEPrior(smoothing=0), x),
        "exact and infinite": (skeb.ScaleMixturePrior(family=Normal(sd_column=1)), odd),
        "t noise": (skeb.NormalPrior(family=Normal(sd_column=1, sd_df=4)), with_se),
        "filtered": (
            skeb.NormalPrior(family=Normal(sd_column=1, z_cutoff=1.96)),
            strong[np.abs(strong[:, 0]) > 1.96 * se],
        ),
        "binomial": (
            skeb.TweedieShrinker(prior, family=Binomial(trials_column=1)),
            np.c_[rng.binomial(trials, rng.beta(0.5, 0.5, n)), trials],
        ),
        "Poisson": (skeb.TweedieShrinker(family=Poisson()), rng.poisson(rates)),
        "gamma": (skeb.TweedieShrinker(prior, family=Gamma(3)), rng.gamma(3, rates / 3)),
        "chi-squared": (
            skeb.TweedieShrinker(prior, family=ChiSquared(3)),
            rng.noncentral_chisquare(3, effects**2),
        ),
        "own family": (skeb.NormalPrior(family=Laplace()), rng.laplace(effects)),
        "density": (skeb.LindseyDensity(), x),
        "density at a bound": (skeb.LindseyDensity(family=Poisson()), rng.poisson(rates)),
        "covariates": (skeb.CovariateShrinker(covariates=[1]), np.c_[x + 3 * side, side]),
        "siblings": (skeb.SiblingShrinker(marginal=prior), np.c_[x + 3 * side, side]),
        "relevance": (skeb.RelevanceShrinker(), np.c_[x + se, se]),
        "opt-out": (skeb.OptOutShrinker(prior), x),
    }[name]
    X = np.reshape(X, (len(X), -1)).astype(float)
    return estimator.fit(X).posterior(X)


def draw(posterior, size, rng):
    """Sample a component and then a value, which is far quicker than ``rvs``."""

    def of_model(model, cases):
        own, rows = model.posterior(cases), np.arange(len(cases))[:, None]
        chosen = [rng.choice(len(row), size, p=row / row.sum()) for row in own.weights]
        values, sds = own.means[rows, chosen], own.sds[rows, chosen]
        smooth = sds > 0
        values[smooth] = own.kernel.ppf(rng.random(smooth.sum()), values[smooth], sds[smooth])
        return np.clip(values, *own.bounds)

    model, cases = posterior._columns[0]
    return model.dispatch(of_model, cases).T


def check_against_sampling(posterior, size, k):
    rng, n = np.random.default_rng(4), len(posterior)
    values = draw(posterior, size, rng)
    ranks = 1 + np.lexsort([rng.random(values.shape), -values]).argsort(axis=1)

    def check(found, samples):
        allowed = 4.5 * samples.std(axis=0) / np.sqrt(size) + 8 / size
        assert np.all(np.abs(found[:, 0] - samples.mean(axis=0)) <= allowed)

    check(posterior.expected_rank(), ranks)
    check(posterior.prob_top(k), ranks <= k)
    check(posterior.prob_best(), ranks == 1)
    in_threes = ranks.reshape(size, -1, 3)
    is_best = in_threes == in_threes.min(axis=2, keepdims=True)
    check(posterior.prob_best(np.arange(n) // 3), is_best.reshape(size, n))
    (lower, upper), slack = posterior.rank_interval(0.8), 4.5 * np.sqrt(0.09 / size)
    for beyond, from_end in (
        (ranks < lower.T, ranks <= lower.T),
        (ranks > upper.T, ranks >= upper.T),
    ):
        assert beyond.mean(axis=0).max() <= 0.1 + slack
        assert from_end.mean(axis=0).min() >= 0.1 - slack
    assert_allclose(posterior.expected_rank().sum(), n * (n + 1) / 2)
    assert_allclose([posterior.prob_top(k).sum(), posterior.prob_best().sum()], [k, 1])


@pytest.mark.parametrize(
    "name",
    [
        "default",
        "atoms",
        "exact and infinite",
        "t noise",
        "filtered",
        "binomial",
        "Poisson",
        "gamma",
        "chi-squared",
        "own family",
        "density",
        "density at a bound",
        "covariates",
        "siblings",
        "relevance",
        "opt-out",
    ],
)
def test_ranks_agree_with_sampling(name):
    check_against_sampling(fitted(name)[:12], 15_000, k=4)


@pytest.mark.thorough
def test_ranks_of_many_wide_mixtures_with_points_anywhere():
    rng, shape = np.random.default_rng(5), (300, 40)
    is_smooth, scales = rng.random(shape) < 0.7, 10 ** rng.uniform(-3, 0, (300, 1))
    means = (rng.standard_t(2, (300, 1)) + scales * rng.normal(size=shape)) * is_smooth
    weights = rng.dirichlet(np.full(40, 0.2), 300)
    check_against_sampling(mixtures(means, scales * is_smooth, weights), 4000, k=120)


def test_siblings_whose_components_have_different_shapes():
    rng, side = np.random.default_rng(15), np.arange(400) % 2
    X = np.c_[rng.poisson(rng.gamma(3, 2, 400)), side]
    posterior = skeb.SiblingShrinker(family=Poisson()).fit(X).posterior(X)
    model, cases = posterior._columns[0]
    density = skeb.LindseyDensity(family=Poisson()).fit(X[:, :1])._models[0]
    mixed = replace(model, models=(model.models[0], density))
    assert len({type(own.posterior(own.reference).kernel) for own in mixed.models}) == 2
    check_against_sampling(Posterior([(mixed, cases)], ["x"], pd.RangeIndex(400))[:12], 15_000, k=4)


def test_mass_beyond_a_bound_is_tied_there():
    posterior = mixtures([-1, -0.5, 0, 0.3, 1, 2], 0.7, bounds=(0, 1))
    check_against_sampling(posterior, 30_000, k=2)


def test_chances_agree_with_quadrature():
    means, sds = np.array([0.0, 0.4, 0.5, -3, 0.45]), np.array([1, 0.3, 0.01, 5, 0.02])

    def density(t, own, k):
        pmf = np.ones(1)
        for chance in np.delete(stats.norm.sf(t, means, sds), own):
            pmf = np.convolve(pmf, [1 - chance, chance])
        return stats.norm.pdf(t, means[own], sds[own]) * pmf[:k].sum()

    def chances(k):
        options = {"points": [0.3, 0.4, 0.45, 0.5, 0.55, 0.6], "epsabs": 1e-5}
        return [integrate.quad(density, -40, 40, (own, k), **options)[0] for own in range(5)]

    assert_allclose(mixtures(means, sds).prob_best()[:, 0], chances(1), atol=1e-4)
    assert_allclose(mixtures(means, sds).prob_top(3)[:, 0], chances(3), atol=1e-4)


def by_all_pairs(means, sds, rows):
    gaps = (means - means[rows, None]) / np.hypot(sds, sds[rows, None])
    return 0.5 + special.ndtr(gaps).sum(axis=1)


@pytest.mark.parametrize("n", [40, 2000, 50_000])
def test_expected_ranks_with_heavy_tails_and_errors_of_every_size(n):
    rng = np.random.default_rng(6)
    means, sds = rng.standard_cauchy(n), 10 ** rng.uniform(-4, 1, n)
    means[:3], sds[:3] = 1e9 + np.array([0, 0.01, -0.02]), [0.02, 0.01, 0.05]
    found, order = mixtures(means, sds).expected_rank()[:, 0], np.argsort(-means)
    assert_allclose(found[order[:20]], by_all_pairs(means, sds, order[:20]), atol=0.02, rtol=2e-3)
    assert_allclose(found[-40:], by_all_pairs(means, sds, np.arange(-40, 0)), rtol=2e-3)


@pytest.mark.parametrize("is_equal", [True, False])
def test_expected_ranks_from_a_table(is_equal):
    rng, n = np.random.default_rng(7), 30_000
    se = np.ones(n) if is_equal else rng.uniform(0.5, 2, n)
    X = np.c_[rng.normal(rng.normal(size=n), se), se][:, : 2 - is_equal]
    prior = skeb.NormalPrior(family=Normal(sd_column=None if is_equal else 1)).fit(X)
    posterior = prior.posterior(X)
    means, sds = posterior.mean()[:, 0], posterior.std()[:, 0]
    rows = np.r_[np.argsort(-means)[:20], np.arange(40)]
    found = posterior.expected_rank()
    assert_allclose(found[rows, 0], by_all_pairs(means, sds, rows), rtol=5e-3)
    assert_allclose(found, mixtures(means, sds).expected_rank(), rtol=5e-3)
    assert_allclose(posterior[::-1].expected_rank()[::-1], found, rtol=1e-9)


@pytest.mark.parametrize("n", [7, 3000])
def test_exact_cases_have_their_plain_ranks(n):
    values = np.random.default_rng(8).standard_cauchy(n)
    posterior, ranks = mixtures(values, 0), stats.rankdata(-values)[:, None]
    assert_allclose(posterior.expected_rank(), ranks)
    assert_array_equal(posterior.rank_interval(), [ranks, ranks])
    assert_allclose(posterior.prob_top(n // 2), ranks <= n // 2, atol=1e-6)


def test_tied_cases_share_their_ranks_evenly():
    posterior = mixtures(np.r_[2, np.zeros(1000), -1], 0)
    assert_allclose(posterior.expected_rank()[:, 0], np.r_[1, np.full(1000, 501.5), 1002])
    assert_allclose(posterior.prob_top(101)[:, 0], np.r_[1, np.full(1000, 0.1), 0], atol=1e-6)
    assert_allclose(np.array(posterior.rank_interval(0.9))[:, 5, 0], [52, 951], atol=1)
    assert_allclose(posterior[1:].prob_best()[:-1], 1e-3)


def test_intervals_of_precise_cases_among_many():
    rng, n = np.random.default_rng(9), 10_000
    means, sds = rng.normal(size=n), 10 ** rng.uniform(-5, -1, n)
    lower, upper = mixtures(means, sds).rank_interval(0.9)
    ranks = stats.rankdata(-rng.normal(means, sds, (200, n)), axis=1)
    assert ((ranks >= lower.T) & (ranks <= upper.T)).mean(axis=0).min() > 0.78
    lengths = np.diff(np.quantile(ranks, [0.05, 0.95], axis=0), axis=0)
    assert_allclose(np.mean((upper - lower + 1).T / (lengths + 1)), 1, atol=0.04)


@pytest.mark.thorough
def test_a_remote_chance_does_not_widen_a_precise_interval():
    means = np.random.default_rng(14).normal(size=5000)
    plain = mixtures(means, 1e-3).rank_interval(0.9)
    remote = mixtures(np.c_[means, -means], 1e-3, [0.9995, 0.0005]).rank_interval(0.9)
    assert_allclose(remote, plain, atol=3)


def test_pairs_on_very_different_scales():
    rng, n = np.random.default_rng(10), 600
    scales = 10 ** rng.uniform(-4, 0, (n, 1))
    means = rng.normal(0, 3, (n, 1)) + scales * rng.normal(size=(n, 2))
    sds = scales * rng.lognormal(size=(n, 2))
    found = mixtures(means.ravel(), sds.ravel()).prob_best(np.arange(2 * n) // 2)
    assert_allclose(
        found[1::2, 0], special.ndtr(np.diff(means)[:, 0] / np.hypot(*sds.T)), atol=3e-3
    )


def test_large_and_small_groups_together():
    rng = np.random.default_rng(11)
    groups = rng.permutation(np.repeat(np.arange(4), [2500, 300, 2, 1]))
    posterior = mixtures(rng.normal(size=len(groups)) - groups, 0.3)
    found = posterior.prob_best(groups)
    for group in range(4):
        assert_allclose(found[groups == group], posterior[groups == group].prob_top(1), atol=2e-3)
    assert found[groups == 3] == 1


@pytest.mark.parametrize("name", ["Poisson", "siblings", "exact and infinite"])
def test_row_order_does_not_matter(name):
    posterior, groups = fitted(name)[:90], np.arange(90) % 20
    order = np.random.default_rng(12).permutation(90)
    expected = all_results(posterior, groups)[:, order]
    assert_allclose(all_results(posterior[order], groups[order]), expected, atol=1e-9)


def test_columns_are_ranked_apart_and_missing_cases_are_not_counted():
    X, groups = np.random.default_rng(13).normal(0, 2, (60, 3)), np.arange(60) // 4
    prior = skeb.NormalPrior().fit(X)
    X[::7, 0], X[:, 2] = np.nan, np.nan
    posterior = prior.posterior(X)
    found = all_results(posterior, groups)
    assert_array_equal(np.isnan(found), np.broadcast_to(np.isnan(X), found.shape))
    for place in (0, 1):
        present = ~np.isnan(X[:, place])
        alone = Posterior(posterior._columns[place : place + 1], ["x"], pd.RangeIndex(60))[present]
        assert_allclose(found[:, present, place], all_results(alone, groups[present])[..., 0])


def test_no_case_and_one_case():
    posterior = fitted("siblings")
    assert all_results(posterior[:0], []).shape == (7, 0, 1)
    assert_allclose(all_results(posterior[5], ["a"])[:-1], 1)


def test_each_posterior_is_computed_once(monkeypatch):
    posterior, asked = mixtures(np.arange(30), 2), []
    kind = type(posterior._columns[0][0])
    original = kind.posterior
    monkeypatch.setattr(kind, "posterior", lambda m, c: asked.append(len(c)) or original(m, c))
    all_results(posterior, np.arange(30) // 2)
    assert sum(asked) == 6 * 30


def test_svalues_are_running_means_that_ties_share():
    posterior = fitted("exact and infinite")[np.r_[0:50, 10:20]]
    rates = posterior.lfsr()[:, 0]
    assert_allclose(posterior.svalues()[:, 0], [rates[rates <= own].mean() for own in rates])


@pytest.mark.parametrize("k", [0, -1, 0.1, 2.5, True, "3", None, [1], np.nan, np.inf])
def test_k_must_be_a_count(k):
    with pytest.raises(ValueError, match="whole number"):
        mixtures([0, 1], 1).prob_top(k)


def test_other_arguments():
    posterior = mixtures([0, 1], 1)
    assert_array_equal(posterior.prob_top(np.int8(5)), 1)
    assert_array_equal(posterior.prob_top(1.0), posterior.prob_top(1))
    with pytest.raises(ValueError, match="level"):
        posterior.rank_interval(95)


@pytest.mark.thorough
def test_a_few_precise_cases_among_many_noisy_ones_are_warned_of():
    rng = np.random.default_rng(0)
    se = np.where(rng.random(3000) < 0.05, 0.02, 3.0)
    X = np.c_[rng.normal(rng.normal(size=3000), se), se]
    posterior = skeb.NormalPrior(Normal(sd_column=1)).fit(X).posterior(X)
    with pytest.warns(skeb.exceptions.DataWarning, match="precise cases are too short"):
        posterior.rank_interval(0.9)
    lower, upper = posterior[se < 1].rank_interval(0.9)
    assert np.mean(upper - lower) < 10


@pytest.mark.thorough
@pytest.mark.parametrize("trust", [1.0, 0.5])
@pytest.mark.parametrize("has_odd_errors", [False, True])
def test_ranks_given_whole_rows_agree_with_sampling(trust, has_odd_errors):
    rng = np.random.default_rng(5)
    shared = rng.normal(0, 2.5, (400, 1)) * (rng.random((400, 1)) < 0.5)
    X = np.c_[rng.normal(shared, 1, (400, 2)), np.ones((400, 2))]
    shrinker = skeb.MultivariateShrinker(Normal(sd_column=[2, 3])).fit(X)
    shrinker._blocks[0].trust[:] = trust
    if has_odd_errors:
        X[:5, [0, 2]] = [0, 0], [1.5, 0], [1.5, 0], [np.nan, np.inf], [9, np.inf]
    some = shrinker.posterior(X)[:12]
    check_against_sampling(Posterior(some._columns[:1], ["first"], some._index), 15_000, 3)
    X[7, 1] = np.nan
    posterior = shrinker.posterior(X)
    assert_allclose(np.nansum(posterior.expected_rank(), axis=0), [80_200, 79_800], rtol=1e-6)
    assert_allclose(np.nansum(posterior.prob_top(10), axis=0), 10, rtol=1e-3)
