from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from skeb import LindseyDensity, LocalLinearDensity, ScoreMatchingDerivative, TweedieShrinker
from skeb.datasets import make_exponential
from skeb.exceptions import DataWarning
from skeb.families import ChiSquared, Gamma

DENSITIES = [LindseyDensity, LocalLinearDensity, ScoreMatchingDerivative]


def column(values):
    return np.array(values, float)[:, None]


@pytest.mark.parametrize("family", [None, ChiSquared(3), Gamma(2)])
@pytest.mark.parametrize("kind", DENSITIES)
@pytest.mark.filterwarnings("ignore:The cases vary less")  # one sample serves every family
def test_each_derivative_is_the_slope_of_the_one_before(kind, family):
    X = np.random.default_rng(0).gamma(4, size=(3000, 1))
    fit = kind(family=family).fit(X)
    at, step = column([1.1, 3.3, 7.7, 40]), 1e-5
    functions = [fit.score_samples] + [
        lambda x, k=k: fit.log_density_derivative(x, k) for k in range(1, 5)
    ]
    for function, derivative in pairwise(functions):
        slope = (function(at + step) - function(at - step)) / (2 * step)
        assert_allclose(derivative(at), slope, rtol=1e-4, atol=1e-7)
    assert_allclose(fit.transform(at), functions[1](at))
    nodes = np.linspace(X.min(), X.max(), 2000)
    mass = integrate.trapezoid(np.exp(fit.score_samples(nodes[:, None]))[:, 0], nodes)
    assert mass == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("null_df", [1, 2, 7])
@pytest.mark.parametrize("fit", [LindseyDensity(basis="polynomial"), ScoreMatchingDerivative()])
def test_slope_on_the_half_line(fit, null_df):
    law = stats.ncx2(null_df, 3)
    at = column(law.ppf([0.05, 0.2, 0.5, 0.95]))
    fit.set_params(family=ChiSquared(null_df)).fit(law.rvs((200_000, 1), random_state=0))
    slope = (law.logpdf(at + 1e-5) - law.logpdf(at - 1e-5)) / 2e-5
    assert_allclose(fit.transform(at), slope, atol=0.03, rtol=0.02)


def test_score_matching_with_two_splines_is_the_normal_fit():
    X = np.random.default_rng(0).gamma(4, size=(500, 1))
    assert_allclose(
        ScoreMatchingDerivative(df=2).fit_transform(X), (X.mean() - X) / X.var(), atol=1e-6
    )


def test_quadratic_lindsey_has_the_james_stein_information():
    X = np.random.default_rng(0).normal(0, 2, (200_000, 1))
    at = column([1, 3])
    information = LindseyDensity(2, "polynomial").fit(X).information(at)
    # Efron 2011, equation 4.11, with one more term for the unknown mean.
    assert_allclose(information, 1 / (2 * (at / 4) ** 2 + 1 / 4), rtol=0.01)


@pytest.mark.parametrize(
    "estimator", [LindseyDensity(), LindseyDensity(6, "polynomial"), ScoreMatchingDerivative()]
)
def test_the_slope_is_continuous_and_fades_past_the_data(estimator):
    X = make_exponential(random_state=0)[0]
    slopes = estimator.fit(X).transform(np.linspace(X.max() - 1, X.max() + 1, 2001)[:, None])
    assert np.abs(np.diff(slopes[:, 0])).max() < 0.01
    assert np.abs(estimator.transform([[-1e4], [1e4]])).max() < 0.01


def test_the_penalty_pulls_a_polynomial_toward_a_normal_curve():
    X = make_exponential(random_state=0)[0]
    stiff, normal = LindseyDensity(6, "polynomial", penalty=1e8), LindseyDensity(2, "polynomial")
    assert_allclose(stiff.fit_transform(X), normal.fit_transform(X), atol=0.01)


def test_cases_outside_given_bins_are_reported():
    with pytest.warns(DataWarning, match="outside the given bins"):
        LindseyDensity(bins=np.linspace(-2, 4, 30)).fit(make_exponential(random_state=0)[0])


@pytest.mark.parametrize("kind", DENSITIES)
def test_a_bare_density_scores_as_under_unit_normal_noise(kind):
    X = make_exponential(random_state=0)[0]
    fit, held_out = kind().fit(X[:4000]), X[4000:]
    loss = fit.transform(held_out) ** 2 + 2 * fit.log_density_derivative(held_out, 2)
    assert fit.score(held_out) == pytest.approx(-1 - loss.mean(), abs=1e-6)
    assert fit.score(held_out) == TweedieShrinker(kind()).fit(X[:4000]).score(held_out)
