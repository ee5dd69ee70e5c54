import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

from skeb._core.variances import fit_variance_prior
from skeb._numerics.student import Convolution, Students


def estimated(true, df, rng):
    return true * rng.chisquare(df, len(true)) / df


def test_one_law_agrees_with_a_plain_fit_of_the_f_distribution():
    rng = np.random.default_rng(0)
    variances = estimated(3 * 5 / rng.chisquare(5, 20_000), 4, rng)

    def loss(logs):
        return -stats.f.logpdf(variances, 4, np.exp(logs[0]), scale=np.exp(logs[1])).sum()

    df, scale = np.exp(optimize.minimize(loss, [1, 1], method="Nelder-Mead").x)
    moderated, total_df = fit_variance_prior(variances, 4).moderate(variances, 4)
    assert_allclose(moderated, (df * scale + 4 * variances) / (df + 4), rtol=2e-3)
    assert_allclose(total_df, df + 4, rtol=2e-3)


def test_variances_of_two_kinds_get_the_posterior_chance_of_each():
    rng = np.random.default_rng(1)
    variances = estimated(np.where(rng.random(20_000) < 0.2, 25.0, 1.0), 4, rng)
    at = np.array([0.5, 2, 4, 8, 30])
    small, large = (p * stats.gamma.pdf(at, 2, scale=v / 2) for p, v in [(0.8, 1), (0.2, 25)])
    weights, _, scales = fit_variance_prior(variances, 4).posterior(at, np.full(5, 4.0))
    assert_allclose((weights * (scales > 5)).sum(axis=1), large / (small + large), atol=0.1)


def test_the_prior_follows_the_degrees_of_freedom_unless_told_not_to():
    rng = np.random.default_rng(2)
    sizes = rng.integers(2, 60, 5000)
    variances = estimated(9 / sizes, sizes - 1, rng)
    errors = [
        np.log(
            fit_variance_prior(variances, sizes - 1, follows_df=follows).moderate(
                variances, sizes - 1
            )[0]
            * sizes
            / 9
        ).std()
        for follows in (True, False)
    ]
    assert errors[0] < 0.03 and errors[1] > 0.2


def test_variances_that_were_pooled_already_are_left_alone():
    rng = np.random.default_rng(3)
    pooled = (4 + 4 * estimated(4 / rng.chisquare(4, 2000), 4, rng)) / 8
    for variances in pooled, np.ones(10):
        moderated, df = fit_variance_prior(variances, 8).moderate(variances, 8)
        assert_allclose(moderated, variances)
        assert_allclose(df, 8)


def test_a_floor_or_a_mild_filter_on_the_variances_is_no_pooling():
    rng = np.random.default_rng(5)
    variances = np.sort(estimated(rng.lognormal(0, 0.8, 5000), 2, rng))
    assert not fit_variance_prior(variances[50:], 2).is_pooled
    assert not fit_variance_prior(np.maximum(variances, variances[1000]), 2).is_pooled


@pytest.mark.thorough
@pytest.mark.parametrize("df", [1, 2, 10])
def test_raw_variances_are_seldom_taken_for_pooled_ones(df):
    rng = np.random.default_rng(df)
    columns = [
        estimated(np.exp(rng.normal(0, sd, n)), df, rng) for sd in (0, 1) for n in [20, 200] * 5
    ]
    assert not any(fit_variance_prior(column, df).is_pooled for column in columns)


def test_weights_are_repeats_and_zeros_do_not_count():
    rng = np.random.default_rng(4)
    variances, repeats = estimated(np.exp(rng.normal(size=500)), 3, rng), rng.integers(3, size=500)
    weighted = fit_variance_prior(variances, 3, repeats)
    repeated = fit_variance_prior(np.r_[0, 1e-33, rng.permutation(variances.repeat(repeats))], 3)
    assert_allclose(weighted.moderate(variances, 3), repeated.moderate(variances, 3), rtol=1e-6)


NOISES = [
    ([1.0], [2.0], [0.0]),
    ([1.0], [7.0], [0.0]),
    ([1.0], [5000.0], [0.0]),
    ([0.97, 0.03], [50.0, 40.0], [-0.1, 3.0]),
    ([0.5, 0.3, 0.2], [4.0, 6.0, 30.0], [-1.0, 0.5, 1.5]),
]


@pytest.mark.parametrize(("weights", "dfs", "logs"), NOISES)
@pytest.mark.parametrize("spread", [0.05, 1.0, 6.0])
def test_a_normal_seen_through_t_noise_agrees_with_quadrature(weights, dfs, logs, spread):
    noise = Students(np.array([weights]), 1 / np.array([dfs]), np.array([logs]))
    distances = np.array([0.0, 1.0, 2.5, 5.0])

    def density(error):
        return stats.t.pdf(np.c_[error], dfs, scale=np.exp(np.divide(logs, 2))) @ weights

    assert_allclose(np.exp(noise.log_density(distances)), density(distances), rtol=1e-9)
    grid = np.linspace(-8 * spread, 8 * spread, 4001)
    joint = np.array([density(own - grid) for own in distances]) * stats.norm.pdf(grid, 0, spread)
    totals = integrate.trapezoid(joint, grid)
    convolution = Convolution.of(distances, np.array(spread), np.array(1.0), noise)
    assert_allclose(np.exp(convolution.log_density()), totals, rtol=0.01)
    means = distances * (1 - convolution.noise_share()[0])
    assert_allclose(means, integrate.trapezoid(joint * grid, grid) / totals, atol=0.01)
