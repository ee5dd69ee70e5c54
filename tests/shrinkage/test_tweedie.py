import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import skeb
from skeb import LindseyDensity, TweedieShrinker
from skeb.datasets import load_butterflies, make_exponential
from skeb.families import Binomial, ChiSquared, Gamma, Normal, Poisson


def conjugate(name, n=20_000):
    """Return a family, cases from a conjugate prior, and their Bayes estimates."""
    rng = np.random.default_rng(0)
    size = rng.integers(1, 30, n)
    if name == "normal":
        x = rng.normal(3, np.sqrt(8), n)
        return Normal(2), x[:, None], (x + 3) / 2
    if name == "errors":
        x = rng.normal(0, np.sqrt(4 + size))
        return Normal(sd_column=1), np.c_[x, np.sqrt(size)], 4 * x / (4 + size)
    if name == "poisson":
        x = rng.poisson(rng.gamma(4, size=n))
        return Poisson(), x[:, None], (x + 4) / 2
    if name == "geometric":
        x = rng.poisson(rng.exponential(2, n))
        return Poisson(), x[:, None], (x + 1) / 1.5
    if name == "exposures":
        x = rng.poisson(rng.gamma(4, 0.1, n) * size)
        return Poisson(exposure_column=1), np.c_[x, size], (x + 4) / (10 + size)
    if name == "trials":
        x = rng.binomial(size, rng.beta(3, 5, n))
        return Binomial(trials_column=1), np.c_[x, size], (x + 3) / (8 + size)
    if name == "gamma":
        x = rng.gamma(3, 7 / rng.gamma(8, size=n) / 3)
        return Gamma(3), x[:, None], (7 + 3 * x) / 10
    x = 2 * rng.chisquare(5, n)
    return ChiSquared(5), x[:, None], 2.5 + x / 4


PRIORS = [
    skeb.AveragedPrior(),
    skeb.GModelPrior(penalty=0.1),
    skeb.NPMLEPrior(),
    skeb.NPMLEPrior(smoothing=0.3),
]
PAIRS = [(m, name) for m in PRIORS for name in ("errors", "poisson", "exposures", "trials")]
PAIRS += [
    (m, name)
    for m in [*PRIORS, LindseyDensity(basis="polynomial")]
    for name in ("normal", "geometric", "gamma", "chi")
]
PAIRS += [(skeb.ScoreMatchingDerivative(), name) for name in ("normal", "gamma", "chi")]


@pytest.mark.parametrize(("marginal", "name"), PAIRS, ids=repr)
def test_every_marginal_nears_the_bayes_rule_of_a_conjugate_prior(marginal, name):
    family, X, bayes = conjugate(name)
    shrinker = TweedieShrinker(marginal, family).fit(X)
    table = shrinker.posterior(X[:3000]).to_frame()
    assert np.mean((table.posterior_mean - bayes[:3000]) ** 2) < 0.02 * np.mean(
        (table.estimate - bayes[:3000]) ** 2
    )
    assert_allclose(table.posterior_mean, shrinker.transform(X[:3000])[:, 0])
    assert 0 < shrinker.regret_[0] < 0.1 * shrinker.bayes_risk_[0]


def test_normal_moments_are_tweedies_formulas():
    X = 2 * make_exponential(random_state=0)[0]
    shrinker = TweedieShrinker(LindseyDensity(df=9), Normal(2)).fit(X)
    first, second, third = (shrinker.marginal_.log_density_derivative(X, k) for k in (1, 2, 3))
    posterior, variance = shrinker.posterior(X), np.maximum(4 + 16 * second, 0)
    assert_allclose(posterior.mean(), X + 4 * first, atol=1e-12)
    assert_allclose(posterior.var(), variance, atol=1e-12)
    assert_allclose(
        (posterior.skewness() * variance**1.5)[variance > 0], 64 * third[variance > 0], atol=1e-9
    )


def test_bayes_risk_of_a_normal_prior():
    family, X, _ = conjugate("normal")
    assert TweedieShrinker(LindseyDensity(), family).fit(X).bayes_risk_ == pytest.approx(
        [2], rel=0.03
    )


def test_counts_use_robbins_formula_and_the_log_rate_form():
    counts, n_species = load_butterflies()
    shrinker = TweedieShrinker(LindseyDensity(), Poisson()).fit(counts, sample_weight=n_species)
    fitted = shrinker.marginal_.fitted_counts_[0]
    assert_allclose(shrinker.transform(counts[:-1])[:, 0], counts[1:, 0] * fitted[1:] / fitted[:-1])
    log_rate = special.digamma(counts + 1) + shrinker.marginal_.transform(counts)
    assert_allclose(shrinker.natural_posterior(counts).mean(), log_rate)


def test_the_log_rate_under_a_prior_is_that_of_the_conjugate_posterior():
    family, X, _ = conjugate("poisson")
    at = np.array([[2], [5], [9]])
    posterior = TweedieShrinker(skeb.NPMLEPrior(smoothing=0.5), family).fit(X).natural_posterior(at)
    assert_allclose(posterior.mean(), stats.loggamma(at + 4).mean() - np.log(2), atol=0.03)


@pytest.mark.parametrize("family", [Normal(), Poisson(), ChiSquared(3), Gamma(9)])
@pytest.mark.filterwarnings("ignore:The list looks filtered")  # the clusters are sharp on purpose
def test_monotone_mends_a_rule_that_turns_back_and_the_variance_is_never_negative(family):
    rng = np.random.default_rng(0)
    X = rng.choice([4, 10, 22], (300, 1)) + rng.binomial(4, 0.5, (300, 1))
    at = np.arange(1.0, 300)[:, None]
    free, monotone = (
        TweedieShrinker(LindseyDensity(df=9), family, monotone=flag).fit(X)
        for flag in (False, True)
    )
    assert np.diff(free.transform(at), axis=0).min() < 0
    assert np.diff(monotone.transform(at), axis=0).min() >= 0
    assert free.posterior(at).var().min() >= 0


def test_monotone_leaves_a_monotone_rule_alone():
    X = make_exponential(random_state=0)[0]
    fits = [
        TweedieShrinker(LindseyDensity(df=3), monotone=flag).fit_transform(X)
        for flag in (False, True)
    ]
    assert_allclose(*fits, atol=1e-4)


def test_the_marginal_is_cloned_and_keeps_its_family_unless_handed_one():
    family, X, _ = conjugate("poisson", 500)
    marginal = skeb.NPMLEPrior(family)
    shrinker = TweedieShrinker(marginal).fit(X)
    assert not hasattr(marginal, "weights_")
    assert_allclose(shrinker.transform(X), shrinker.marginal_.transform(X))
    assert isinstance(shrinker.marginal_.family, Poisson)
    assert isinstance(TweedieShrinker(marginal, Normal()).fit(X).marginal_.family, Normal)


def test_the_default_familys_settings_can_be_set():
    assert TweedieShrinker().set_params(family__sd=2).family.sd == 2
