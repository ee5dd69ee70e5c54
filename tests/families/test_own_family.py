"""A family that writes only its log-likelihood, against brute force and the closed forms."""

import inspect
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import check_estimator

import skeb
from skeb._core import Cases
from skeb.exceptions import DataWarning
from skeb.families import Binomial, Family, Normal, Poisson


class Laplace(Family):
    def log_likelihood(self, cases, parameters):
        return stats.laplace.logpdf(cases.value, parameters)


class Shifted(Family):
    def __init__(self, law="norm", scale=1.0, offset=0.0):
        self.law = law
        self.scale = scale
        self.offset = offset

    def log_likelihood(self, cases, parameters):
        return getattr(stats, self.law).logpdf(cases.value, parameters + self.offset, self.scale)


class Formula(Family):
    def __init__(self, function):
        self.function = function

    def log_likelihood(self, cases, parameters):
        return self.function(cases.value, parameters)


POISSON = Formula(stats.poisson.logpmf)
BINOMIAL = Formula(lambda x, p: stats.binom.logpmf(x, 20, p))
EXPONENTIAL = Formula(lambda x, mean: stats.expon.logpdf(x, scale=mean))

# Each has a law for the values given the parameter, and a prior.
CURVED = {
    "poisson": (stats.poisson, stats.gamma(2, scale=2)),
    "log rate": (lambda log: stats.poisson(np.exp(log)), stats.norm()),
    "negative binomial": (lambda mean: stats.nbinom(3, 3 / (3 + mean)), stats.gamma(2, scale=2)),
    "falling chance": (lambda p: stats.nbinom(3, p), stats.beta(4, 6)),
    "binomial": (lambda p: stats.binom(20, p), stats.beta(2, 8)),
    "log odds": (lambda log: stats.binom(20, special.expit(log)), stats.norm()),
    "exponential": (lambda mean: stats.expon(scale=mean), stats.lognorm(0.7, scale=1e4)),
    "uniform": (lambda end: stats.uniform(0, end), stats.gamma(4)),
    "beta": (lambda mean: stats.beta(20 * mean, 20 * (1 - mean)), stats.beta(4, 6)),
    "relative error": (lambda mean: stats.norm(mean, 0.2 * mean), stats.gamma(4)),
}

PRIORS = [
    skeb.AveragedPrior(),
    skeb.NPMLEPrior(),
    skeb.GModelPrior(df="cv"),
    skeb.ScaleMixturePrior(),
    skeb.BootstrapPrior(n_boot=5, random_state=0),
    skeb.NormalPrior(),
]


def curved(name):
    def log_density(values, parameters):
        law = CURVED[name][0](parameters)
        return law.logpmf(values) if hasattr(law.dist, "pmf") else law.logpdf(values)

    return Formula(log_density)


def laplace_cases(n_cases, seed=0):
    rng = np.random.default_rng(seed)
    means = rng.normal(0, 2, (n_cases, 1))
    return means + rng.laplace(size=means.shape), means


def bayes_rule(family, X, support, weights):
    joint = np.exp(family.log_likelihood(Cases(X), support)) * weights
    return (joint @ support / joint.sum(axis=1))[:, None]


def brute_force(prior, X, unit):
    """Return each case's mean, sd, 95% limits and log density, from a very fine grid."""
    edges = unit * np.sinh(np.linspace(-10, 10, 60_001))
    centers, spreads, weights = prior.support_[0], prior.spreads_[0], prior.weights_[0]
    smooth = spreads > 0
    cdf = special.ndtr((edges[:, None] - centers[smooth]) / spreads[smooth]) @ weights[smooth]
    points = np.r_[(edges[1:] + edges[:-1]) / 2, centers[~smooth]]
    order = np.argsort(points)
    points, masses = points[order], np.r_[np.diff(cdf), weights[~smooth]][order]
    with np.errstate(over="ignore"):
        joint = np.exp(prior.family.log_likelihood(Cases(X), points)) * masses
    shares = joint / joint.sum(axis=1, keepdims=True)
    mean = shares @ points
    limits = [points[(shares.cumsum(axis=1) < level).sum(axis=1)] for level in (0.025, 0.975)]
    return mean, np.sqrt(shares @ points**2 - mean**2), *limits, np.log(joint.sum(axis=1))


@pytest.mark.thorough
@pytest.mark.parametrize("prior", [PRIORS[0], PRIORS[3], PRIORS[5]], ids=repr)
@pytest.mark.parametrize(
    "law, scale, offset",
    [
        ("laplace", 1, 0),
        ("logistic", 1e-4, 0),
        ("gumbel_r", 1e4, 3e4),
        ("cauchy", 1, 0),
        ("uniform", 2, -1),
    ],
)
def test_posterior_matches_brute_force(prior, law, scale, offset):
    rng = np.random.default_rng(0)
    means = scale * rng.normal(0, 3, (500, 1)) * (rng.random((500, 1)) < 0.5)
    X = getattr(stats, law).rvs(means + offset, scale, random_state=rng)
    fitted = skeb.TweedieShrinker(prior, family=Shifted(law, scale, offset)).fit(X)
    new = offset + scale * np.linspace(-6.1, 6.3, 15)[:, None]
    mean, sd, lower, upper, log_density = brute_force(fitted.marginal_, new, scale)
    table = fitted.posterior(new).to_frame()
    assert_allclose(table.posterior_mean, mean, atol=0.005 * scale)
    assert_allclose(table.posterior_sd, sd, atol=0.005 * scale)
    assert_allclose(table[["lower", "upper"]].T, [lower, upper], atol=0.03 * scale)
    assert_allclose(fitted.score_samples(new)[:, 0], log_density, atol=0.005)
    assert_allclose(fitted.score(new), log_density.mean(), atol=0.005)


@pytest.mark.parametrize(
    "own, built_in, law",
    [
        (Shifted(), Normal(), stats.norm(1, 2)),
        (POISSON, Poisson(), stats.nbinom(1, 0.2)),
        (BINOMIAL, Binomial(20), stats.betabinom(20, 1, 2)),
    ],
)
def test_quadrature_matches_closed_forms(own, built_in, law):
    X = law.rvs((1000, 1), random_state=0) * 1.0
    exact = skeb.AveragedPrior(built_in).fit(X)._models[0]
    model = replace(exact, family=own._checked())
    cases = Cases(np.quantile(X, np.linspace(0, 1, 12), method="nearest"))
    error = built_in._standard_error(cases)
    found, expected = model.posterior(cases), exact.posterior(cases)
    assert_allclose((found.mean() - expected.mean()) / error, 0, atol=0.005)
    assert_allclose((found.std() - expected.std()) / error, 0, atol=0.005)
    assert_allclose(found.cdf(expected.mean()), expected.cdf(expected.mean()), atol=0.004)
    assert_allclose(model.log_density(cases), exact.log_density(cases), atol=0.005)
    assert_allclose(model.regret(cases), exact.regret(cases), rtol=0.002)
    assert_allclose(model.family._estimate(cases), built_in._estimate(cases), atol=1e-6)


def test_normal_prior_matches_james_stein():
    X = np.random.default_rng(0).normal(50, 2, (2000, 1))
    own, exact = (skeb.TweedieShrinker(PRIORS[5], f).fit(X) for f in (Shifted(), Normal()))
    new = np.array([[45.0], [51.0], [80.0]])
    assert_allclose(own.marginal_.variance_, exact.marginal_.variance_, rtol=0.004)
    assert_allclose(own.transform(new) - 50, exact.transform(new) - 50, rtol=0.002)
    assert_allclose(own.regret_, exact.regret_, rtol=0.08)


@pytest.mark.parametrize("prior", PRIORS, ids=repr)
def test_every_prior_shrinks_well_and_pickles(prior):
    X, means = laplace_cases(1000)
    X[0], X[1], X[2] = np.nan, 1e4, -1e100
    fitted = skeb.TweedieShrinker(prior, family=Laplace()).fit(X)
    found = fitted.transform(X)
    grid = np.linspace(-12, 12, 500)
    best = bayes_rule(Laplace(), X[3:], grid, stats.norm.pdf(grid, 0, 2))
    assert np.mean((found[3:] - best) ** 2) < 0.1 * np.mean((best - means[3:]) ** 2)
    assert_allclose(found[:3], X[:3], rtol=1e-4)
    assert_array_equal(pickle.loads(pickle.dumps(fitted)).transform(X[:20]), found[:20])


@pytest.mark.thorough
@pytest.mark.parametrize("name", CURVED)
def test_families_that_are_not_shifts(name):
    law, prior = CURVED[name]
    rng = np.random.default_rng(0)
    truth = prior.rvs((2000, 1), random_state=rng)
    X = law(truth).rvs(random_state=rng) * 1.0
    posterior = skeb.TweedieShrinker(family=curved(name)).fit(X).posterior(X)
    best = bayes_rule(curved(name), X, prior.ppf(np.linspace(1e-6, 1 - 1e-6, 2000)), 1.0)
    assert np.mean((posterior.mean() - truth) ** 2) < 1.05 * np.mean((best - truth) ** 2)
    lower, upper = posterior.interval()
    assert 0.92 < np.mean((lower <= truth) & (truth <= upper)) < 0.98


@pytest.mark.parametrize("name", CURVED)
def test_samples_follow_the_law(name):
    law, prior = CURVED[name]
    parameters, rng = np.full(20_000, prior.median()), np.random.default_rng(0)
    drawn = curved(name)._checked()._sample(parameters, 0 * parameters, None, rng)
    at = np.unique(drawn)[::-1][:: 1 + len(np.unique(drawn)) // 50]
    assert_allclose((drawn[:, None] <= at).mean(axis=0), law(prior.median()).cdf(at), atol=0.015)


def test_samples_of_a_shift_add_the_component_to_the_noise():
    centers, rng = np.full(20_000, 5.0), np.random.default_rng(0)
    drawn = Shifted(scale=3, offset=2)._checked()._sample(centers, 0.8 * centers, None, rng)
    assert stats.kstest(drawn, stats.norm(7, 5).cdf).statistic < 0.015


def test_a_formula_that_takes_fractions_still_reads_counts():
    by_hand = Formula(lambda x, rate: x * np.log(rate) - rate - special.gammaln(x + 1))
    X = stats.nbinom.rvs(1, 0.8, size=(2000, 1), random_state=0)
    found, expected = (skeb.AveragedPrior(f).fit(X).transform(X) for f in (by_hand, POISSON))
    assert_allclose(found, expected, rtol=1e-5)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "family, law, prior",
    [
        (Formula(lambda x, p: x * np.log(p) - p), stats.poisson, stats.gamma(100, scale=10)),
        (None, lambda mean: stats.gamma(0.5, scale=2 * mean), stats.gamma(4)),
        (None, lambda mode: stats.truncnorm(-mode, np.inf, mode), stats.norm(2, 1.5)),
    ],
    ids=["no constant", "very skewed", "cancels far away"],
)
def test_awkward_likelihoods_beat_the_mean_and_give_sane_errors(family, law, prior):
    rng = np.random.default_rng(0)
    truth = prior.rvs((2000, 1), random_state=rng)
    X = law(truth).rvs(random_state=rng) * 1.0
    family = family or Formula(lambda x, p: law(p).logpdf(x))
    posterior = skeb.AveragedPrior(family).fit(X).posterior(X[:500])
    error = np.mean((posterior.mean() - truth[:500]) ** 2)
    assert error < np.var(truth[:500])
    assert 0.5 < np.median(posterior.std()) / np.sqrt(error) < 2


def test_a_formula_may_work_in_place():
    def overwrites(values, parameters):
        values *= -1
        return stats.laplace.logpdf(values + parameters)

    X, _ = laplace_cases(200)
    expected = skeb.AveragedPrior(Laplace()).fit_transform(X)
    assert_allclose(skeb.AveragedPrior(Formula(overwrites)).fit_transform(X), expected, atol=1e-6)


def test_censored_values_are_refused_and_rounded_ones_are_not():
    def censored(x, p):
        return np.where(x > 0, stats.norm.logpdf(x, p), np.where(x, -np.inf, special.log_ndtr(-p)))

    X = np.random.default_rng(0).normal(1, 2, (500, 1))
    with pytest.raises(ValueError, match="probability of its own"):
        skeb.AveragedPrior(Formula(censored)).fit(np.maximum(X, 0))
    rounded = np.ceil(10 * np.abs(X)) / 10
    assert np.isfinite(skeb.AveragedPrior(EXPONENTIAL).fit_transform(rounded)).all()


@pytest.mark.thorough
def test_a_new_process_opens_the_fit(tmp_path):
    def run(*lines):
        script = ["import pickle, sys, skeb", "from scipy import stats"]
        script += ["from skeb.families import Family", inspect.getsource(Laplace), *lines]
        return subprocess.check_output([sys.executable, "-c", "\n".join(script), tmp_path / "fit"])

    X = np.c_[laplace_cases(200)[0], laplace_cases(200, seed=1)[0]]
    run(
        f"fitted = skeb.AveragedPrior(Laplace(), n_jobs=2).fit({X.tolist()})",
        "with open(sys.argv[1], 'wb') as file: pickle.dump(fitted, file)",
    )
    printed = run("print(pickle.load(open(sys.argv[1], 'rb')).transform([[1.0, 2.0]])[0, 1])")
    expected = skeb.AveragedPrior(Laplace()).fit(X).transform([[1.0, 2.0]])[0, 1]
    assert_allclose(float(printed), expected, rtol=1e-6)


def test_weights_are_repeats_and_rows_are_independent():
    X, _ = laplace_cases(200)
    weights = np.arange(200) % 3
    weighted = skeb.AveragedPrior(Laplace()).fit(X, sample_weight=weights)
    repeated = skeb.AveragedPrior(Laplace()).fit(X.repeat(weights, axis=0))
    assert_allclose(weighted.transform(X)[7:9], repeated.transform(X[7:9]), rtol=1e-9)


def test_many_cases():
    X, _ = laplace_cases(50_000)
    grid = np.linspace(-12, 12, 500)
    best = bayes_rule(Laplace(), X[:2000], grid, stats.norm.pdf(grid, 0, 2))
    found = skeb.TweedieShrinker(family=Laplace()).fit_transform(X)
    assert np.mean((found[:2000] - best) ** 2) < 0.002


def test_a_new_case_far_from_the_rest_keeps_its_estimate():
    new = np.array([[-100.0], [1e4], [1e8]])
    fitted = skeb.AveragedPrior(Laplace()).fit(laplace_cases(300)[0])
    assert_allclose(fitted.transform(new), new, atol=0.1)


@pytest.mark.thorough
@pytest.mark.parametrize("prior", [skeb.NPMLEPrior(), skeb.GModelPrior()], ids=repr)
@pytest.mark.parametrize("noise", ["cauchy", "t", "rate"])
def test_a_grid_that_heavy_tails_stretch_draws_a_warning_whose_remedy_works(prior, noise):
    rng = np.random.default_rng(0)
    truth = rng.gamma(4, 1, (2000, 1))
    family, X = Shifted("cauchy"), truth + rng.standard_cauchy(truth.shape)
    if noise == "t":
        family = Formula(lambda x, center: stats.t.logpdf(x, 3, center))
        X = truth + rng.standard_t(3, truth.shape)
        X[0] = truth[0] + 28  # which one error in 10,000 exceeds in size
    if noise == "rate":
        family = Formula(lambda x, rate: stats.expon.logpdf(x, scale=1 / rate))
        X = rng.exponential(1 / truth)
    with pytest.warns(DataWarning, match="Give a grid"):
        clone(prior).set_params(family=family).fit(X)
    found = clone(prior).set_params(family=family, grid=np.linspace(0.2, 15, 40)).fit_transform(X)
    best = bayes_rule(family, X, stats.gamma(4).ppf(np.linspace(1e-6, 1 - 1e-6, 2000)), 1.0)
    assert np.mean((found - truth) ** 2) < 1.1 * np.mean((best - truth) ** 2)


def test_siblings():
    X, _ = laplace_cases(400)
    groups = np.arange(400)[:, None] % 2
    fitted = skeb.SiblingShrinker(family=Laplace()).fit(np.c_[X + 6 * groups, groups])
    alone = skeb.AveragedPrior(Laplace()).fit(X[1::2] + 6)
    assert_allclose(fitted.transform([[3.0, 1]]), alone.transform([[3.0]]))


def test_a_search_reaches_the_settings():
    rng = np.random.default_rng(0)
    X = rng.choice([0.0, 30.0], (600, 1)) + rng.laplace(0, 2, (600, 1))
    prior = skeb.NPMLEPrior(Shifted("laplace"), grid=[0, 30])
    search = GridSearchCV(prior, {"family__scale": [1.0, 2.0, 4.0]}, cv=3).fit(X)
    assert search.best_params_ == {"family__scale": 2.0}


class ReadsErrors(Family):
    def log_likelihood(self, cases, parameters):
        return stats.laplace.logpdf(cases.value, parameters, cases.se)


class Overrides(Normal):
    def log_likelihood(self, cases, parameters):
        return stats.laplace.logpdf(cases.value, parameters)


@pytest.mark.parametrize(
    "family, message",
    [
        (ReadsErrors(), "no cases.se"),
        (Overrides(), "Subclass skeb.families.Family instead"),
        (Formula(lambda x, p: stats.norm.logpdf(x, p).sum(axis=1)), "has shape"),
        (Formula(lambda x, p: None), "has shape"),
        (Formula(lambda x, p: np.nan * (x - p)), "gives NaN"),
        (Formula(lambda x, p: np.log(1 - np.abs(x - p))), "return -inf"),
        (Shifted(scale=-1), "settings"),
        (Formula(stats.norm.pdf), "log of the density"),
        (Formula(lambda x, p: stats.expon.logpdf(x, scale=p - 1)), "positive ones"),
        (Formula(lambda x, sd: stats.norm.logpdf(x, 0, sd)), "moves one way"),
        (POISSON, "cannot occur"),
        (EXPONENTIAL, "cannot occur"),
    ],
)
def test_a_faulty_family_or_value_is_refused(family, message):
    with pytest.raises(ValueError, match=message):
        skeb.TweedieShrinker(family=family).fit(laplace_cases(100)[0])


def test_the_method_must_be_written():
    with pytest.raises(TypeError, match="log_likelihood"):
        type("Empty", (Family,), {})()


@pytest.mark.parametrize(
    "estimator, message",
    [
        (skeb.LindseyDensity(family=Laplace()), "Use a prior"),
        (skeb.LocalFdr(family=Laplace()), "no null distribution"),
        (skeb.OptOutShrinker(family=Laplace()), "needs the Normal"),
        (skeb.RelevanceShrinker(1, family=Laplace()), "needs the Normal"),
        (skeb.NormalPrior(POISSON), "Use AveragedPrior"),
        (skeb.BootstrapPrior(family=Formula(lambda x, p: x * np.log(p) - p)), "all its terms"),
    ],
)
def test_methods_that_need_more_say_so(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(np.random.default_rng(0).poisson(4, (100, 2)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_estimator_checks():
    check_estimator(skeb.TweedieShrinker(family=Laplace()))


GRID = np.linspace(-40, 40, 1601)
TRUE_PRIORS = {
    "normal": (GRID, stats.norm.pdf(GRID, 0, 2)),
    "sparse": (GRID, 0.1 * stats.norm.pdf(GRID, 0, 4) / 20 + 0.9 * (np.abs(GRID) < 0.01)),
    "two points": (np.array([0.0, 3.0]), np.array([0.7, 0.3])),
    "skewed": (GRID, stats.gamma.pdf(GRID, 2, scale=1.5)),
    "heavy tails": (GRID, stats.t.pdf(GRID, 3)),
    "far from zero": (GRID + 1000, stats.norm.pdf(GRID)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TRUE_PRIORS)
def test_laplace_is_within_three_percent_of_the_bayes_rule(name):
    support, weights = TRUE_PRIORS[name]
    ratios = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        means = rng.choice(support, (5000, 1), p=weights / weights.sum())
        X = means + rng.laplace(size=means.shape)
        found = skeb.TweedieShrinker(family=Laplace()).fit_transform(X)
        best = bayes_rule(Laplace(), X, support, weights)
        ratios.append(np.mean((found - means) ** 2) / np.mean((best - means) ** 2))
    print(f"{name}: squared error over Bayes' {np.mean(ratios):.4f}, at worst {max(ratios):.4f}")
    assert max(ratios) < 1.03
