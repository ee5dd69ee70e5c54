import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skeb import ChiSquaredTweedie, LindseyDensity, ScoreMatchingDerivative
from skeb.datasets import make_chi_squared

MARGINALS = [None, ScoreMatchingDerivative(), LindseyDensity(basis="polynomial")]


def bayes_rule(x, null_df, null_share):
    atoms = np.r_[1e-12, stats.gamma.ppf((np.arange(400) + 0.5) / 400, 2, scale=10)]
    nodes = np.linspace(0.01, 15, 300)[:, None] ** 2
    joint = (
        stats.ncx2.pdf(nodes, null_df, atoms)
        * np.r_[null_share, np.full(400, (1 - null_share) / 400)]
    )
    return np.interp(x, nodes[:, 0], joint @ atoms / joint.sum(axis=1))


def test_moments_are_theorems_1_and_2_as_printed():
    k, x = 7, np.array([[8.0], [20.0], [45.0]])
    fit = ChiSquaredTweedie(k, ScoreMatchingDerivative()).fit(
        make_chi_squared(null_share=0, random_state=0)[0]
    )
    l1, l2, l3, l4 = (fit.marginal_.log_density_derivative(x, order) for order in (1, 2, 3, 4))
    u = 1 + 2 * l1
    mean = (x - k + 4 + 2 * x * (2 * l2 / u + l1)) * u
    g4, g6 = 4 * l2 + u**2, 8 * l3 + 12 * l2 * u + u**3
    g8 = 16 * l4 + 32 * l3 * u + 24 * l2 * u**2 + 48 * l2**2 + u**4
    square = x**2 * g8 - 2 * (k - 6) * x * g6 + (k - 4) * (k - 6) * g4
    assert_allclose(fit.transform(x), mean)
    assert_allclose(fit.posterior(x).var(), square - mean**2)


@pytest.mark.parametrize("marginal", MARGINALS)
@pytest.mark.parametrize("null_df", [1, 2, 7])
def test_near_the_bayes_rule_and_never_below_zero(null_df, marginal):
    X, truth = make_chi_squared(10_000, null_df=null_df, null_share=0.5, random_state=0)
    X[0] = 0
    fit, bayes = ChiSquaredTweedie(null_df, marginal).fit(X), bayes_rule(X[:, 0], null_df, 0.5)
    assert np.mean((fit.transform(X)[:, 0] - bayes) ** 2) < 0.1 * np.mean((bayes - truth) ** 2)
    for posterior in (fit.posterior(X[:200]), fit.nonnull_posterior(X[:200])):
        assert all(
            np.min(posterior.interval(0.9, kind)) >= 0 for kind in ("equal-tailed", "normal")
        )


def test_significance_and_dominance_follow_their_definitions():
    fit = ChiSquaredTweedie(7).fit(make_chi_squared(null_share=0, random_state=0)[0])
    at = np.arange(1.0, 90)[:, None]
    mean, reach = fit.transform(at), stats.norm.ppf(0.95) * fit.posterior(at).std()
    assert_array_equal(fit.posterior_significance(at), mean >= 18.939)
    bar = (mean + reach)[19]
    assert_array_equal(fit.posterior_dominance(at, [[20]]), mean >= bar)
    assert_array_equal(fit.posterior_dominance(at, [[20]], kind="interval"), mean - reach >= bar)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "null_share"), [(1000, 0.0), (5000, 0.9)])
def test_coverage_in_figures_3_and_4(n, null_share):
    covered = []
    for seed in range(30):
        X, truth = make_chi_squared(n, null_share=null_share, random_state=seed)
        rows = truth > 0
        if null_share:
            rows &= stats.false_discovery_control(stats.chi2.sf(X[:, 0], 7)) <= 0.1
        lower, upper = np.squeeze(
            ChiSquaredTweedie(7).fit(X).nonnull_posterior(X[rows]).interval(0.9)
        )
        covered.extend((lower <= truth[rows]) & (truth[rows] <= upper))
    print(f"coverage {np.mean(covered):.4f}")
    assert 0.88 <= np.mean(covered) <= 0.93


@pytest.mark.slow
def test_the_default_has_nearly_the_bayes_risk_and_beats_the_densities():
    errors = []
    for seed in range(20):
        X, truth = make_chi_squared(random_state=seed)
        rules = [ChiSquaredTweedie(7, marginal).fit_transform(X)[:, 0] for marginal in MARGINALS]
        errors.append(np.mean(([bayes_rule(X[:, 0], 7, 0.9), *rules] - truth) ** 2, axis=1))
    ratios = np.mean(errors, axis=0)[1:] / np.mean(errors, axis=0)[0]
    print(f"squared error over the Bayes rule's {ratios.round(4)}")
    assert ratios[0] == ratios.min() <= 1.05
