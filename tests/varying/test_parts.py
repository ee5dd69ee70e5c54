"""The pieces of the search for a dependence, each against a slow or a closed form."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from skeb._core import Cases, summarize
from skeb._core.compression import compress_in_bands
from skeb._core.links import link_of
from skeb._core.terms import best_variance, smooth_terms
from skeb._varying.groups import GroupFit
from skeb._varying.likelihood import ONE_NORMAL, THREE_NORMALS, Likelihood
from skeb._varying.regression import Effect, Regression
from skeb.families import Binomial, ChiSquared, Gamma, Normal, Poisson

RNG = np.random.default_rng(0)
SIZES, RATES = RNG.integers(1, 30, 200) * 1.0, RNG.beta(2, 5, 200)
TABLES = {
    "normal": (Normal(sd_column=1), Cases(RNG.normal(9 * RATES, SIZES / 9), se=SIZES / 9)),
    "poisson": (Poisson(1), Cases(RNG.poisson(RATES * SIZES) * 1.0, exposure=SIZES)),
    "binomial": (Binomial(20), Cases(RNG.binomial(20, RATES) * 1.0)),
    "gamma": (Gamma(3), Cases(RNG.gamma(3, RATES))),
    "chi-squared": (ChiSquared(2), Cases(RNG.noncentral_chisquare(2, 30 * RATES))),
}


@pytest.mark.parametrize("shape", [ONE_NORMAL, THREE_NORMALS - np.c_[[0, 0.5, 0]]], ids=len)
@pytest.mark.parametrize("name", TABLES)
def test_the_gradient_is_the_slope_of_the_objective(name, shape):
    family, cases = TABLES[name][0]._checked(), replace(TABLES[name][1], weight=SIZES / 10)
    covariates = np.where(np.arange(200) % 5, RATES, np.nan)[:, None]
    line, *_, curve = smooth_terms(0, covariates, cases.weight)
    effects = [Effect.of(own, term, covariates) for own in range(3) for term in (line, curve)]
    likelihood = Likelihood.of(cases, family)
    likelihood = likelihood if family._null_value is None else likelihood.with_null()
    fit = Regression(likelihood, np.array([0.1, -0.7, -2.0]), shape, tuple(effects))
    fit = fit._at(fit.parameters + np.random.default_rng(1).normal(0, 0.1, len(fit.parameters)))
    slopes = [
        (fit._at(fit.parameters + step).objective - fit._at(fit.parameters - step).objective) / 2e-5
        for step in 1e-5 * np.eye(len(fit.parameters))
    ]
    assert_allclose(fit._gradient, slopes, rtol=2e-3, atol=0.05)


def test_the_evidence_for_a_term_is_a_ratio_of_normal_densities():
    design = RNG.normal(size=(40, 4))
    y = design @ RNG.normal(0, 0.7, 4) + RNG.normal(size=40)

    def log_ratio(variance):
        marginal = stats.multivariate_normal(cov=np.eye(40) + variance * design @ design.T)
        return marginal.logpdf(y) - stats.norm.logpdf(y).sum()

    variance, evidence = best_variance(design.T @ y, design.T @ design)
    best = optimize.minimize_scalar(lambda log: -log_ratio(np.exp(log)), bounds=(-9, 9))
    assert evidence == pytest.approx(log_ratio(variance))
    assert evidence == pytest.approx(-best.fun, abs=0.02)


def test_a_cases_group_effect_is_the_best_linear_prediction_from_the_others():
    groups, precisions = RNG.integers(30, size=90), RNG.uniform(0.5, 3, 90)
    y, weights = RNG.normal(RNG.normal(0, 2, 30)[groups], precisions**-0.5), RNG.integers(1, 3, 90)
    covariates = groups[:, None] * 1.0
    fit = GroupFit.empty(0, 0, covariates).updated(covariates, weights, precisions, precisions * y)
    for case in range(90):
        others = precisions * (weights - (np.arange(90) == case)) * (groups == groups[case])
        variance = 1 / (1 / fit.effect.variance + others.sum())
        assert_allclose(
            [fit.means[case], fit.variances[case]], [variance * others @ y, variance], atol=1e-9
        )


@pytest.mark.parametrize("family", [Poisson(), Binomial(5)], ids=repr)
def test_a_component_has_the_moments_that_it_was_given_on_the_link_scale(family):
    link = link_of(family)
    centers, spreads = link.components(np.array([-2.0, 0.5]), np.array([0.01, 0.3]))
    levels = (np.arange(20_000)[:, None] + 0.5) / 20_000
    draws = link.forward(family._kernel.ppf(levels, centers, spreads))
    assert_allclose([draws.mean(0), draws.var(0)], [[-2, 0.5], [0.01, 0.3]], rtol=0.02)
    assert_allclose(link.moments(centers, spreads), [draws.mean(0), draws.var(0)], rtol=1e-3)


def test_every_band_of_noise_keeps_its_share_of_extreme_values():
    se = RNG.uniform(0.95, 1.05, 19_000)
    family = Normal(sd_column=1)._checked()
    summary = summarize(Cases(RNG.normal(0, se), se=se), family)
    points = compress_in_bands(summary, family, 16, 2000)
    bands = np.unique(points.se, return_inverse=True)[1]
    totals = np.bincount(bands, points.weight)
    squares = np.bincount(bands, points.weight * (points.value / points.se) ** 2)
    assert len(points) < 1000 and totals.sum() == pytest.approx(19_000)
    assert np.abs((squares - totals) / np.sqrt(2 * totals)).max() < 4
    assert points.mean(points.value**3) == pytest.approx(summary.mean(summary.value**3))
