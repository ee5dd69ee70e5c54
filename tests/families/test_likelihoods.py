"""Each family's mathematics, against SciPy's distributions and brute force."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.interpolate import make_interp_spline

from skeb._core import Cases
from skeb._core.family import COMMON
from skeb._numerics.log_density import LogDensity
from skeb.families import Binomial, ChiSquared, Gamma, Normal, Poisson


def truncated(x, rate, least=1, most=9):
    return stats.poisson.pmf(x, rate) / stats.poisson.pmf(
        np.arange(least, most + 1)[:, None], rate
    ).sum(0)


# family, its density by SciPy, observations, parameters
CASES = {
    "normal": (Normal(2.0), lambda x, t: stats.norm.pdf(x, t, 2), [-3, 0.5, 6], [-2, 0, 4]),
    "poisson": (Poisson(), stats.poisson.pmf, [0, 3, 9], [0.5, 2, 8]),
    "truncated": (Poisson(support=(1, 9)), truncated, [1, 3, 6], [0.5, 2, 8]),
    "binomial": (Binomial(9), lambda x, t: stats.binom.pmf(x, 9, t), [0, 3, 9], [0.1, 0.5, 0.8]),
    "gamma": (Gamma(3), lambda x, t: stats.gamma.pdf(x, 3, scale=t / 3), [0.4, 2, 6], [0.5, 2, 4]),
    **{
        f"chi{k}": (
            ChiSquared(k),
            lambda x, t, k=k: stats.ncx2.pdf(x, k, t),
            [0.3, 8, 25],
            [0.5, 6, 20],
        )
        for k in (1, 2, 7)
    },
}


def unpack(name):
    family, density, values, parameters = CASES[name]
    return family, density, np.array(values, float), np.array(parameters, float)


@pytest.mark.parametrize("name", CASES)
def test_likelihood_matches_scipy(name):
    family, density, values, parameters = unpack(name)
    ours = family._log_marginal(Cases(values), parameters, np.zeros(3))
    assert_allclose(np.exp(ours), density(values[:, None], parameters), rtol=1e-9)


@pytest.mark.parametrize("null_df", [1, 7, 150, 3000])
@pytest.mark.parametrize("noncentrality", [1e-6, 30, 4000])
def test_chi_squared_likelihood_at_extremes(null_df, noncentrality):
    values = stats.ncx2.ppf([0.001, 0.5, 0.999], null_df, noncentrality)
    j = np.arange(4000)[:, None]
    terms = stats.poisson.logpmf(j, noncentrality / 2) + stats.chi2.logpdf(values, null_df + 2 * j)
    ours = ChiSquared(null_df).log_likelihood(Cases(values), np.array(noncentrality))
    assert_allclose(ours, special.logsumexp(terms, axis=0), atol=1e-7)


@pytest.mark.parametrize("name", CASES)
def test_smooth_component_matches_quadrature(name):
    family, density, values, parameters = unpack(name)
    center, spread = parameters[1:2] + 0.1, (parameters[1:2] + 0.1) / 4
    levels = (np.arange(100_000) + 0.5) / 100_000
    if name.startswith("chi"):
        length, variance = family._normal_vector(center, spread)
        law = stats.ncx2(family.null_df, length / variance, scale=variance)
        nodes = np.linspace(1e-3, 30, 20_000)
        mass = law.pdf(nodes)
    else:
        nodes = family._kernel.ppf(levels, center, spread)
        mass = np.ones(len(nodes))
    assert_allclose(np.average(nodes, weights=mass), center, rtol=1e-3)
    assert_allclose(np.cov(nodes, aweights=mass), spread**2, rtol=1e-3)
    if name == "truncated":
        mass = mass * stats.poisson.pmf(np.arange(1, 10)[:, None], nodes).sum(0)
    joint = density(values[:, None], nodes) * mass / mass.sum()
    mean = joint @ nodes / joint.sum(1)
    ours = family._log_marginal(Cases(values), center, spread)[:, 0]
    assert_allclose(np.exp(ours), joint.sum(1), rtol=5e-3)
    our_mean, our_sd = family._update(Cases(values), center, spread)
    assert_allclose(our_mean, mean, rtol=5e-3)
    assert_allclose(our_sd**2 / (joint @ nodes**2 / joint.sum(1) - mean**2), 1, rtol=4e-3)


@pytest.mark.parametrize("name", [name for name in CASES if name != "binomial"])
def test_tweedie_on_a_marginal_is_bayes_rule_on_its_prior(name):
    family, density, values, parameters = unpack(name)
    axis, weights = family._axis, np.array([0.5, 0.3, 0.2])
    ends = {"normal": (-9, 12), "gamma": (0.05, 30), "poisson": (0, 14), "truncated": (1, 9)}
    low, high = axis.forward(np.array(ends.get(name, (0.05, 40)), float))
    t = np.arange(low, high + 1) if family._is_discrete else np.linspace(low, high, 120)
    x = axis.inverse(t)
    s = np.log(
        density(x[:, None], parameters) @ weights / axis.slope(x)
    ) - axis.log_boundary_factor(x)
    spline = make_interp_spline(np.linspace(-1, 1, len(t)), s, k=7)
    marginal = LogDensity(axis, (low + high) / 2, (high - low) / 2, spline.t, 7, spline.c)

    posterior = density(values[:, None], parameters) * weights
    posterior /= posterior.sum(axis=1, keepdims=True)

    def assert_moments(moments, support, with_skewness):
        mean = posterior @ support
        variance, third = (((support - mean[:, None]) ** k * posterior).sum(1) for k in (2, 3))
        assert_allclose(moments.mean, mean, rtol=1e-4)
        assert_allclose(moments.sd**2, variance, rtol=2e-3)
        if with_skewness:
            assert_allclose(moments.skewness, third / variance**1.5, rtol=1e-4)

    assert_moments(family._tweedie(marginal, values), parameters, not name.startswith("chi"))
    if name in ("normal", "gamma"):
        natural = family._natural_parameter(parameters)
        assert_moments(family._natural_tweedie(marginal, values), natural, True)


@pytest.mark.parametrize("name", [name for name in CASES if name != "binomial"])
def test_risk_estimate_is_unbiased_even_for_a_clipped_rule(name):
    family, density, _, parameters = unpack(name)
    rule = SimpleNamespace(mean=lambda c: np.maximum(0.7 * c.value + np.sin(c.value) - 1, 0))
    if family._is_discrete:
        x = np.arange(1.0, 10) if name == "truncated" else np.arange(60.0)
        widths = 1
    else:
        edges = (
            np.linspace(-16, 20, 200_001) if name == "normal" else np.linspace(0, 14, 200_001) ** 2
        )
        x, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    for parameter in parameters:
        mass = density(x[:, None], parameter[None])[:, 0] * widths
        loss = (rule.mean(Cases(x)) - parameter) ** 2 * (x <= 7 if name == "truncated" else 1)
        assert mass @ family._risk(rule, Cases(x)) == pytest.approx(mass @ loss, rel=2e-3)


@pytest.mark.parametrize("family", [Normal(sd_column=1), Poisson(exposure_column=1)])
def test_risk_estimate_is_unbiased_in_simulation_with_unequal_noise(family):
    rng = np.random.default_rng(0)
    parameters, noise = rng.gamma(3, size=200_000), rng.uniform(0.5, 3, 200_000)
    cases = Cases(parameters, **{family._noise_field: noise})
    cases = cases.at(family._sample(parameters, 0 * parameters, cases, rng))
    rule = SimpleNamespace(mean=lambda c: (c.value + 3) / (c.noise_column + 1))
    gaps = family._risk(rule, cases) - (rule.mean(cases) - parameters) ** 2
    assert abs(gaps.mean()) < 4 * stats.sem(gaps)


@pytest.mark.parametrize("relative_spread", [0, 0.3])
@pytest.mark.parametrize("name", CASES)
def test_samples_follow_the_marginal(name, relative_spread):
    family, _, _, parameters = unpack(name)
    center = parameters[2:]
    spread = relative_spread * center
    rng = np.random.default_rng(0)
    draws = family._sample(center.repeat(50_000), spread.repeat(50_000), COMMON, rng)
    x = np.unique(draws) if family._is_discrete else np.linspace(draws.min(), draws.max(), 9000)
    mass = np.exp(family._log_marginal(Cases(x), center, spread))[:, 0]
    for power in (1, 2):
        expected = np.average(x**power, weights=mass)
        assert abs(np.mean(draws**power) - expected) < 4 * stats.sem(draws**power)
