"""Figures from Efron (2011), or from an independent computation where that differs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skeb
from skeb import LindseyDensity, LocalLinearDensity, SkewedTweedie, VariableVarianceTweedie
from skeb.shrinkage._variable_variance import student_t_moments

POINTS = np.array([-2.57, -1.81, -1.08, -0.67, 2.79, 3.50, 5.09, 7.23])[:, None]


def exponential_marginal(z):
    return np.exp(0.5 - z) * stats.norm.cdf(z - 1)


def true_slope(z):
    return stats.norm.pdf(z - 1) / stats.norm.cdf(z - 1) - 1


def test_table_1_theoretical_row():
    z = np.linspace(-3.4, 9, 63)[:, None]
    density = LindseyDensity().fit(z, sample_weight=1000 * 0.2 * exponential_marginal(z[:, 0]))
    expected = [0.26, 0.20, 0.12, 0.07, 0.08, 0.07, 0.19, 0.57]
    assert_allclose((1000 * density.information(POINTS)[:, 0]) ** -0.5, expected, atol=0.011)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "paper"),
    [
        (125, [0.62, 0.52, 0.35, 0.22, 0.24, 0.31, 4.60, 4.89]),
        (250, [0.42, 0.35, 0.23, 0.15, 0.18, 0.17, 3.29, 6.40]),
        (500, [0.29, 0.24, 0.16, 0.11, 0.11, 0.10, 0.78, 3.53]),
        (1000, [0.21, 0.17, 0.11, 0.07, 0.09, 0.08, 0.22, 1.48]),
    ],
)
def test_table_1_simulated_rows_where_there_are_data(n, paper):
    rng = np.random.default_rng(0)
    samples = rng.normal(rng.exponential(size=(400, n, 1)))
    bins = np.linspace(-3.5, 9.1, 64)
    errors = [
        LindseyDensity(bins=bins).fit(Z[(Z > -3.5) & (Z < 9.1), None]).transform(POINTS)
        - true_slope(POINTS)
        for Z in samples
    ]
    rms = np.sqrt(np.mean(np.square(errors), axis=0))[:, 0]
    print(n, rms.round(2))
    # The paper does not say how many samples it drew. With 100, an rms is uncertain by 7%.
    assert_allclose(rms[2:6], paper[2:6], rtol=0.25)


def test_remark_b():
    flat = np.arange(-9, 9.01, 0.1)[:, None]
    posterior = SkewedTweedie(0.2).fit(flat).posterior([[0.0]])
    assert_allclose(np.ravel(posterior.interval(0.95)), [-1.56, 2.58], atol=0.005)
    with pytest.raises(ValueError, match="cannot reach -4: column 0, row 0"):
        SkewedTweedie(0.5).fit(flat)


def test_skewness_correction_beats_the_plain_formula_under_gamma_noise():
    rng = np.random.default_rng(0)
    means = rng.normal(1, 0.8, (100_000, 1))
    Z = (rng.gamma(25, 1 + means / 5) - 25) / 5
    fits = SkewedTweedie(0.4, LindseyDensity(8)), skeb.TweedieShrinker(LindseyDensity(8))
    corrected, plain = (
        np.mean((fit.fit(Z).transform(Z[:5000]) - means[:5000]) ** 2) for fit in fits
    )
    assert corrected < 0.95 * plain


def test_remark_g():
    assert_allclose(np.ravel(student_t_moments(np.array([5.0]), 20)), [4.01, 0.71], atol=0.005)
    z = np.arange(0, 6.01, 0.1)[:, None]
    fit = VariableVarianceTweedie(t_df=20).fit(z, sample_weight=1e3 * np.exp(-z[:, 0]))
    center = fit.stable_estimate([[3.0]])[0, 0]
    assert_allclose([center, fit.noise_sd(center)], [2.20, 0.89], atol=0.005)

    means = np.linspace(-3, 8, 5000)
    fixed, sds = fit.noise_sd(center), fit.noise_sd(means)
    theorem = (
        stats.norm.pdf(means, center, fixed)
        * stats.norm.pdf(3, means, sds)
        / stats.norm.pdf(3, means, fixed)
    )
    assert fit.transform([[3.0]])[0, 0] == pytest.approx(
        np.average(means, weights=theorem), abs=0.005
    )


def test_an_sd_that_grows_with_the_mean_gives_the_nearest_solution():
    def sd(means):
        return 1 + 0.05 * np.abs(means)

    X = np.random.default_rng(0).normal(0, 2, (3000, 1))
    z, fit = np.array([[-4.0], [1.0], [6.0]]), VariableVarianceTweedie(sd).fit(X)
    slopes, expected = fit.marginal_.transform(z), z
    for _ in range(200):
        expected = z + sd(expected) ** 2 * slopes
    assert_allclose(fit.stable_estimate(z), expected, atol=0.002)


def test_a_constant_sd_is_the_plain_formula():
    X = 2 * skeb.datasets.make_exponential(random_state=0)[0]
    varying = VariableVarianceTweedie(lambda means: 2.0).fit(X).posterior(X)
    plain = skeb.TweedieShrinker(LindseyDensity(), skeb.families.Normal(2)).fit(X).posterior(X)
    assert_allclose(varying.mean(), plain.mean(), atol=1e-6)
    assert_allclose(varying.std(), plain.std(), atol=1e-6)


@pytest.mark.thorough
def test_remark_e_regret_matches_the_spread_over_samples():
    rng, at = np.random.default_rng(0), np.array([[0.0], [2.0], [3.5]])
    fits = [LocalLinearDensity().fit(Z) for Z in rng.normal(rng.exponential(size=(200, 3000, 1)))]
    slopes = np.array([fit.transform(at) for fit in fits])
    predicted = np.mean([1 / (3000 * fit.information(at)) for fit in fits], axis=0)
    assert_allclose(slopes.std(axis=0), np.sqrt(predicted), rtol=0.2)
    assert_allclose(slopes.mean(axis=0), true_slope(at), atol=0.1)
