"""CovariateShrinker, against Bayes rules that are known in closed form."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold

import skeb
from skeb import CovariateShrinker, TweedieShrinker
from skeb.families import Binomial, ChiSquared, Family, Gamma, Poisson

# The null share, and the mean and sd of the other effects, given a covariate from 0 to 1.
DESIGNS = {
    "a trend among nulls": lambda c: (0.7, 1 + 4 * c, 0.5),
    "a trend through zero": lambda c: (0.5, 8 * c - 4, 0.5),
    "a falling null share": lambda c: (special.expit(3 - 5 * c), 3, 1),
    "a step in the location": lambda c: (0, 5 * (c > 0.37), 0.7),
    "a step in the scale": lambda c: (0, 0, np.where(c > 0.6, 3, 0.6)),
    "a step in the null share": lambda c: (np.where(c > 0.8, 0.3, 0.9), 0, 4),
    "waves": lambda c: (0, 2 * np.sin(15 * c), 0.7),
    "all three": lambda c: (special.expit(2 - 3 * c), 2 + 2 * c, np.exp(c - 0.5)),
}


def simulate(design, seed, n=3000):
    rng = np.random.default_rng(seed)
    c = rng.random(n)
    null, mean, sd = np.broadcast_arrays(*DESIGNS[design](c), c)[:3]
    effects = (rng.random(n) >= null) * rng.normal(mean, sd)
    x = rng.normal(effects)
    real = (1 - null) * stats.norm.pdf(x, mean, np.hypot(sd, 1))
    bayes = real / (real + null * stats.norm.pdf(x)) * (mean + (x - mean) / (1 + 1 / sd**2))
    return pd.DataFrame({"x": x, "c": c}), effects, bayes


def excess(estimates, effects, bayes):
    return np.mean((np.ravel(estimates) - bayes) ** 2) / np.mean((bayes - effects) ** 2)


def coverage(table, effects):
    return np.mean((table.lower <= effects) & (effects <= table.upper))


@pytest.mark.parametrize("design", DESIGNS)
def test_each_dependence_is_learned_and_no_null_is_moved(design):
    X, effects, bayes = simulate(design, 0)
    table = CovariateShrinker("c").fit(X).posterior(X).to_frame()
    assert excess(table.posterior_mean, effects, bayes) < 0.06
    assert coverage(table, effects) > 0.93
    assert np.mean((table.posterior_mean * effects <= 0)[table.lfsr < 0.05]) <= 0.05


@pytest.mark.parametrize(
    "settings",
    [
        {"regressor": LinearRegression()},
        {"marginal": skeb.GModelPrior(atom=0)},
        {"marginal": skeb.NPMLEPrior()},
        {"marginal": skeb.NormalPrior()},
    ],
    ids=repr,
)
@pytest.mark.parametrize("design", ["a trend among nulls", "a falling null share"])
def test_the_null_stays_with_any_regressor_or_prior(design, settings):
    X, effects, bayes = simulate(design, 1)
    posterior = CovariateShrinker("c", **settings).fit(X).posterior(X)
    assert np.mean(effects[posterior.lfsr()[:, 0] < 0.05] == 0) <= 0.05
    assert np.mean((posterior.cdf(0) - posterior.cdf(-1e-12))[effects == 0]) > 0.3
    assert excess(posterior.mean(), effects, bayes) < 0.08


def test_the_summary_recovers_all_three():
    at = np.array([0.25, 0.5, 0.75])
    # One sample cannot always tell a weak effect from a null, so several are averaged.
    fits = [CovariateShrinker("c").fit(simulate("all three", seed, 8000)[0]) for seed in range(4)]
    cases = pd.DataFrame({"x": np.nan, "c": at})
    summary = np.mean([fit.prior_summary(cases) for fit in fits], axis=0)
    null, mean, sd = DESIGNS["all three"](at)
    assert_allclose(summary, np.c_[mean, sd, null], rtol=0.06)
    assert_allclose(fits[0].trend(cases)[:, 0], (1 - null) * mean, atol=0.1)


def test_effects_that_are_tiny_and_not_null_are_covered():
    rng = np.random.default_rng(0)
    c = rng.random(4000)
    effects = np.where(
        rng.random(4000) < 0.5 * c, rng.normal(3, 1, 4000), rng.normal(0, 0.15, 4000)
    )
    assert coverage(skeb.shrink(rng.normal(effects), covariates=c), effects) > 0.93


def test_useless_covariates_mostly_leave_the_pooled_fit():
    same = 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X = pd.DataFrame({"x": rng.normal(rng.standard_t(3, 600)), "a": rng.random(600)})
        X["g"] = pd.Categorical(rng.integers(100, size=600))
        fit = CovariateShrinker(["a", "g"]).fit(X)
        same += np.array_equal(fit.transform(X), TweedieShrinker().fit_transform(X[["x"]]))
    assert same >= 5


def test_an_outlier_does_not_bend_a_trend():
    X, effects, bayes = simulate("waves", 0)
    X.loc[0, "x"] = 1e6
    result = CovariateShrinker("c").fit_transform(X)[:, 0]
    assert result[0] == pytest.approx(1e6, abs=1)
    assert excess(result[1:], effects[1:], bayes[1:]) < 0.06


def grouped(seed, n_groups, size, between, within):
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(n_groups), size)
    effects = rng.normal(rng.normal(0, between, n_groups)[groups], within)
    x = rng.normal(effects)
    shared = x.reshape(-1, size).mean(axis=1)[groups] / (1 + (within**2 + 1) / size / between**2)
    X = pd.DataFrame({"x": x, "g": pd.Categorical(groups)})
    return X, effects, shared + (x - shared) / (1 + 1 / within**2)


@pytest.mark.parametrize("settings", [(2000, 2, 1, 1), (1000, 4, 5, 0.3), (800, 5, 0.5, 0.7)])
def test_small_groups_are_pooled_as_by_the_mixed_model(settings):
    X, effects, bayes = grouped(0, *settings)
    table = CovariateShrinker("g").fit(X).posterior(X).to_frame()
    assert excess(table.posterior_mean, effects, bayes) < 0.02
    assert coverage(table, effects) == pytest.approx(0.95, abs=0.02)


def test_a_new_case_learns_from_its_whole_group_and_a_new_group_from_none():
    X = grouped(0, 1000, 4, 2, 0.5)[0]
    fit = CovariateShrinker("g").fit(X)
    summary = fit.prior_summary(pd.DataFrame({"x": 0.0, "g": pd.Categorical([7, 5000, None])}))
    variance = 1 / (1 / 4 + 4 / 1.25)
    assert_allclose(summary.location, [variance * X.x[X.g == 7].sum() / 1.25, 0, 0], atol=0.15)
    assert_allclose(summary.scale, np.sqrt([variance + 0.25, 4.25, 4.25]), rtol=0.03)


def test_groups_answer_alike_for_any_order_repeats_and_company():
    X = grouped(0, 150, 3, 2, 0.5)[0]
    counts = np.random.default_rng(1).integers(1, 3, len(X))
    expected = CovariateShrinker("g").fit(X, sample_weight=counts).transform(X)
    fit = CovariateShrinker("g").fit(X.loc[X.index.repeat(counts)][::-1])
    assert_array_equal(fit.transform(X), expected)
    assert_allclose(fit.transform(X[5:6]), expected[5:6])


def test_held_out_counts_that_tie_with_their_group_are_scored_as_new():
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(600), 5)
    X = pd.DataFrame({"won": rng.binomial(1, special.expit(rng.normal(size=600))[groups])})
    X["g"] = pd.Categorical(groups)
    fit = CovariateShrinker("g", family=Binomial(1)).fit(X)
    chances = [np.exp(fit.score(X[:1].assign(won=won))) for won in (0, 1)]
    assert fit.trend_weight_[0] == 1 and sum(chances) == pytest.approx(1)


def test_one_large_group_among_single_cases_is_covered():
    results = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        groups = np.r_[np.zeros(1000, int), 1:301]
        effects = rng.normal(np.r_[3, rng.normal(0, 2, 300)][groups], 0.3)
        table = skeb.shrink(rng.normal(effects), covariates=pd.Categorical(groups))
        results.append(coverage(table, effects))
    assert np.mean(results) > 0.9


def test_a_scale_too_small_to_measure_is_not_taken_for_zero():
    results = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        c = rng.random(1500)
        effects = rng.normal(5, np.where(c > 0.5, 3, 0.2))
        table = skeb.shrink(rng.normal(effects), covariates=c)
        results.append(coverage(table[c < 0.5], effects[c < 0.5]))
    assert np.mean(results) > 0.9


def test_a_group_with_no_value_is_not_taken_for_its_neighbour():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"x": rng.normal(np.repeat([-4, 4, np.nan], 100)), "g": np.repeat(list("abc"), 100)}
    )
    summary = CovariateShrinker("g").fit(X).prior_summary(X[-1:])
    assert abs(summary.location.item()) < 1 < 3 < summary.scale.item()


def test_terms_chosen_on_a_sample_are_fitted_to_every_case(monkeypatch):
    monkeypatch.setattr("skeb._varying.fitting.SAMPLE_SIZE", 1500)
    X, effects, bayes = grouped(0, 2500, 3, 1.5, 0.7)
    trend = 6 * np.random.default_rng(1).random(len(X))
    result = CovariateShrinker(["g", "c"]).fit_transform(X.assign(x=X.x + trend, c=trend))
    assert excess(result, effects + trend, bayes + trend) < 0.02


@pytest.mark.parametrize("null_share", [0, 0.7])
def test_a_search_that_starts_from_a_sample_ends_where_the_whole_one_does(monkeypatch, null_share):
    rng = np.random.default_rng(0)
    covariates = rng.normal(size=(5000, 3))
    effects = rng.normal(3 * np.sin(covariates[:, 0]), np.exp(0.2 * covariates[:, 1]))
    X = np.c_[rng.normal(effects * (rng.random(5000) > null_share)), covariates]
    whole = CovariateShrinker([1, 2, 3]).fit_transform(X)
    monkeypatch.setattr("skeb._varying.search._PILOT_SIZE", 600)
    monkeypatch.setattr("skeb._varying.fitting._FIRST_COMPARED", 600)
    assert np.mean((CovariateShrinker([1, 2, 3]).fit_transform(X) - whole) ** 2) < 1e-3


def test_many_groups_may_differ_in_scale():
    rng = np.random.default_rng(0)
    groups = rng.integers(100, size=4000)
    scales = np.exp(rng.normal(0, 0.8, 100))[groups]
    X = pd.DataFrame({"x": rng.normal(0, np.hypot(scales, 1)), "g": pd.Categorical(groups)})
    learned = CovariateShrinker("g").fit(X).prior_summary(X).scale
    assert np.corrcoef(np.log(learned), np.log(scales))[0, 1] > 0.85


@pytest.mark.parametrize("regressor", [None, LinearRegression()], ids=repr)
def test_a_missing_covariate_gets_the_prior_that_the_others_imply(regressor):
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 3000))
    X = pd.DataFrame({"x": rng.normal(2 * a + b, np.hypot(0.7, 1)), "a": a, "b": b})
    X.loc[::10, "a"] = np.nan
    fit = CovariateShrinker(["a", "b"], regressor).fit(X)
    summary = fit.prior_summary(pd.DataFrame({"x": 0.0, "a": [1, np.nan], "b": 1.0}))
    assert_allclose(summary.location, [3, 1], atol=0.15)
    assert summary.scale[1] == pytest.approx(np.hypot(2, 0.7), rel=0.05)
    assert summary.scale[0] == pytest.approx(0.7, abs=0.3)


class Laplace(Family):
    def log_likelihood(self, cases, parameters):
        return -np.abs(cases.value - parameters) - np.log(2)


# Each has its link's inverse, and a draw of the values.
FAMILIES = {
    "binomial": (Binomial(30), special.expit, lambda rng, p: rng.binomial(30, p)),
    "poisson": (Poisson(), np.exp, lambda rng, rates: rng.poisson(rates)),
    "gamma": (Gamma(4), np.exp, lambda rng, means: rng.gamma(4, means / 4)),
    "chi-squared": (
        ChiSquared(3),
        lambda u: np.exp(u + 2),
        lambda rng, x: rng.noncentral_chisquare(3, x),
    ),
    "own": (Laplace(), np.asarray, lambda rng, means: rng.laplace(means)),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_nears_its_bayes_rule(name):
    (family, inverse, draw), rng = FAMILIES[name], np.random.default_rng(0)
    c = rng.random(1500)
    effects = inverse(rng.normal(2.5 * c - 1, 0.5))
    X = np.c_[draw(rng, effects), c]
    grid = inverse((2.5 * c - 1)[:, None] + 0.5 * stats.norm.ppf((np.arange(200) + 0.5) / 200))
    chances = special.softmax(family.log_likelihood(skeb._core.Cases(X[:, :1]), grid), axis=1)
    table = CovariateShrinker(family=family).fit(X).posterior(X).to_frame()
    assert excess(table.posterior_mean, effects, (chances * grid).sum(axis=1)) < 0.07
    assert coverage(table, effects) > 0.91


def test_a_rate_of_zero_stays_zero():
    rng = np.random.default_rng(0)
    c = rng.random(2000)
    X = np.c_[
        rng.poisson((rng.random(2000) < special.expit(4 * c - 2)) * rng.gamma(9, 0.7, 2000)), c
    ]
    summary = CovariateShrinker(family=Poisson()).fit(X).prior_summary([[0, 0.2], [0, 0.8]])
    assert_allclose(summary.null_share, special.expit([1.2, -1.2]), atol=0.05)
    assert_allclose(summary.location, special.digamma(9) + np.log(0.7), atol=0.03)


def test_a_regressor_lets_covariates_interact_for_counts():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.uniform(-1, 1, 3000), "site": rng.choice(["east", "west"], 3000)})
    rates = np.exp(rng.normal(2 + X.a * np.where(X.site == "east", 1, -1), 0.1))
    X["count"] = rng.poisson(rates)
    boosting = HistGradientBoostingRegressor(max_iter=30, max_leaf_nodes=8)
    fits = [
        CovariateShrinker(["a", "site"], own, family=Poisson()).fit(X) for own in (boosting, None)
    ]
    errors = [np.mean((fit.transform(X)[:, 0] - rates) ** 2) for fit in fits]
    assert errors[0] < 0.5 * errors[1] and fits[0].trend_weight_[0] > 0.8


def test_a_search_ranks_covariates_and_marginals():
    X = simulate("waves", 0, 1500)[0].assign(other=np.random.default_rng(1).random(1500))
    grid, folds = {"regressor": [LinearRegression(), None]}, KFold(2, shuffle=True, random_state=0)
    search = GridSearchCV(CovariateShrinker(["c", "other"]), grid, cv=folds).fit(X)
    assert search.best_params_ == {"regressor": None}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"family": Poisson(), "marginal": skeb.LindseyDensity()}, "must be a prior"),
        ({"family": Poisson(), "marginal": skeb.NPMLEPrior(grid=[1, 2])}, "grid or an atom"),
        ({"marginal": skeb.LindseyDensity()}, "cannot pool more than 50 groups"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    X = grouped(0, 100, 3, 1, 1)[0].assign(x=lambda X: X.x.abs().round())
    with pytest.raises(ValueError, match=message):
        CovariateShrinker("g", **settings).fit(X)


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_regret_and_coverage_over_several_samples(design):
    results = []
    for seed in range(10, 15):
        X, effects, bayes = simulate(design, seed)
        table = skeb.shrink(X.x, covariates=X.c)
        results.append([excess(table.posterior_mean, effects, bayes), coverage(table, effects)])
    mean_excess, mean_coverage = np.mean(results, axis=0)
    print(f"{design}: excess {mean_excess:.3f}, coverage {mean_coverage:.3f}")
    assert mean_excess < 0.04 and mean_coverage > 0.935
