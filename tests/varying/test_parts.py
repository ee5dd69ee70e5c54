"""The pieces of the search for a dependence, each against a slow or a closed form."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import interpolate, optimize, stats

from skeb._core import Cases, summarize
from skeb._core.compression import compress_in_bands
from skeb._core.links import link_of
from skeb._core.terms import best_variance, smooth_terms
from skeb._numerics.hats import Hats
from skeb._numerics.student import Students
from skeb._varying.groups import GroupFit
from skeb._varying.likelihood import ONE_NORMAL, THREE_NORMALS, Likelihood
from skeb._varying.marginals import ByDifferences
from skeb._varying.regression import Effect, Regression
from skeb._varying.score_tests import ScoreTests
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
    assert_allclose(fit.gradient, slopes, rtol=2e-3, atol=0.05)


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


@pytest.mark.parametrize("extends", [False, True])
def test_hats_act_as_the_matrix_of_linear_interpolation(extends):
    rng = np.random.default_rng(0)
    knots, table = np.sort(rng.normal(size=9)), rng.normal(size=(9, 3))
    values = np.r_[rng.normal(0, 2, 50), knots, np.nan]
    weights, others = rng.normal(size=60), rng.normal(size=(60, 4))
    within = values if extends else np.clip(values, knots[0], knots[-1])
    matrix = np.nan_to_num(interpolate.make_interp_spline(knots, np.eye(9), k=1)(within))
    hats, design = Hats.at(values, knots, extends), matrix @ table
    assert_allclose(hats.times(table), design, atol=1e-12)
    assert_allclose(hats.sums(weights), weights @ matrix)
    assert_allclose(hats.products(weights).of(table), (weights * design.T) @ design)
    assert_allclose(hats.crossed(weights, others), (weights * matrix.T) @ others)


@pytest.mark.parametrize("df", [None, 3.0, 40.0])
def test_closed_forms_agree_with_the_family_and_its_finite_differences(df):
    rng = np.random.default_rng(0)
    family, se = Normal(sd_column=1, sd_df=df)._checked(), rng.lognormal(0, 1, 300)
    students = None if df is None else Students.single(np.full(300, df)).packed()
    cases = Cases(7 + 3 * rng.standard_t(2, 300), np.ones(300), se, students=students)
    likelihood = Likelihood.of(cases, family)
    slow = ByDifferences(
        lambda *moments: family._log_marginal(cases, *likelihood.components(*moments)),
        likelihood.noise_variances,
    )
    moments = rng.normal(size=(3, 300)), rng.lognormal(-1, 2, (3, 1))
    (logs, slopes), (slow_logs, slow_slopes) = likelihood._marginals(*moments), slow(*moments)
    assert_allclose(logs, slow_logs)
    totals = moments[1] + likelihood.noise_variances
    units = np.array([np.sqrt(totals), totals])
    assert_allclose(slopes() * units, slow_slopes() * units, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("predictor", range(3))
@pytest.mark.parametrize("n", [200, 5000])
def test_score_tests_agree_with_the_full_matrix_of_scores(n, predictor):
    rng = np.random.default_rng(0)
    covariates = np.where(rng.random((n, 2)) < 0.1, np.nan, rng.normal(size=(n, 2)))
    values = rng.normal(np.nan_to_num(covariates[:, 0]) * (rng.random(n) < 0.5) * 3)
    cases = Cases(values, rng.integers(1, 4, n) * 1.0)
    terms = [list(smooth_terms(own, covariates, cases.weight)) for own in range(2)]
    effects = Effect.of(0, terms[0][0], covariates), Effect.of(1, terms[1][-1], covariates)
    likelihood = Likelihood.of(cases, Normal()._checked()).with_null()
    fit = Regression(likelihood, np.zeros(3), THREE_NORMALS, effects).maximized(3)
    held = np.hstack([fit.scores.shared, *map(fit.scores_of, fit.effects)])
    information = (cases.weight * held.T) @ held + np.diag(fit._prior_precisions)
    tests = ScoreTests(fit)
    for term in terms[0] + terms[1]:
        effect = Effect.of(predictor, term, covariates)
        weighted = cases.weight * fit.scores_of(effect).T
        slopes = np.linalg.solve(information, held.T @ weighted.T).T
        slope, curvature = tests.slope_and_curvature(effect)
        assert_allclose(slope, weighted.sum(axis=1) - slopes @ fit.gradient, atol=1e-6)
        assert_allclose(curvature, weighted @ (fit.scores_of(effect) - held @ slopes.T), atol=1e-6)
