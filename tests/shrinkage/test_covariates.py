import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.neighbors import KNeighborsRegressor

import skeb
from skeb import CovariateShrinker, RelevanceShrinker, SiblingShrinker, TweedieShrinker
from skeb.exceptions import DataWarning, FallbackWarning
from skeb.families import Binomial, Gamma, Normal
from skeb.metrics import neg_eb_regret

SHRINKERS = [
    CovariateShrinker(),
    RelevanceShrinker(),
    SiblingShrinker(window=0.15, marginal=skeb.NormalPrior()),
]


def simulate(kind, seed=0, n=2000):
    rng = np.random.default_rng(seed)
    c = rng.random(n)
    means = {
        "trend": 2 * np.sin(5 * c) + rng.exponential(0.5, n),
        "spread": 3 * c * rng.normal(size=n) + 2 * c,
        "noise": rng.normal(1, 1, n),
        "sparse noise": (rng.random(n) < 0.1) * rng.normal(0, 3, n),
    }[kind]
    return np.c_[rng.normal(means), c], means[:, None]


def error_ratio(shrinker, kind, n_samples):
    errors = []
    for seed in range(n_samples):
        X, means = simulate(kind, seed)
        fits = shrinker.fit_transform(X), TweedieShrinker().fit_transform(X[:, :1])
        errors.append([np.mean((fit - means) ** 2) for fit in fits])
    return np.divide(*np.mean(errors, axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["trend", "spread", "noise", "sparse noise"])
@pytest.mark.parametrize("shrinker", SHRINKERS[:2], ids=repr)
def test_a_real_covariate_helps_and_a_useless_one_costs_little(shrinker, kind):
    ratio = error_ratio(shrinker, kind, 20)
    print(f"{shrinker} on {kind}: error over the pooled one's {ratio:.3f}")
    assert ratio < (1.03 if "noise" in kind else 1)


@pytest.mark.parametrize("shrinker", SHRINKERS, ids=repr)
def test_score_posterior_and_invariances(shrinker):
    X, means = simulate("trend", n=4000)
    fit = clone(shrinker).fit(X[:2000])
    losses = (fit.transform(X[2000:]) - means[2000:]) ** 2
    assert -fit.score(X[2000:]) == pytest.approx(losses.mean(), abs=0.1)
    assert losses.mean() < 0.7 * -TweedieShrinker().fit(X[:2000, :1]).score(X[2000:, :1])
    assert neg_eb_regret(fit, X[2000:]) > 0  # it beats the Bayes rule that ignores the covariate

    posterior = fit.posterior(X[:500])
    lower, upper = posterior.interval(0.9)
    assert np.mean((lower <= means[:500]) & (means[:500] <= upper)) == pytest.approx(0.9, abs=0.07)
    assert_allclose(posterior.cdf(upper), 0.95, atol=1e-6)
    assert np.all(np.diff(posterior.interval(0.9, "compound"), axis=0) >= 0)
    assert_array_equal(clone(shrinker).fit(X[1999::-1]).transform(X), fit.transform(X))
    assert_allclose(fit.transform(X[5:6]), fit.transform(X)[5:6])
    is_missing = np.isnan(fit.posterior([[1, np.nan], [np.nan, 0.5]]).std()[:, 0])
    assert is_missing.tolist() == [not isinstance(shrinker, CovariateShrinker), True]


def test_cross_fitting_defuses_a_regressor_that_memorises():
    X, _ = simulate("noise")
    fit = CovariateShrinker(regressor=KNeighborsRegressor(1)).fit(X)
    assert fit.trend_weight_[0] == 0
    assert abs(np.corrcoef(fit.trend(X)[:, 0], X[:, 0])[0, 1]) < 0.1


def test_the_trend_works_with_unequal_errors_and_named_columns():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"a": rng.random(3000), "se": np.exp(rng.uniform(-2, 2, 3000)), "b": rng.random(3000)}
    )
    X.loc[0, "se"] = 0
    trend = 3 * X.a - 2 * X.b
    X["x"] = rng.normal(trend, np.hypot(0.5, X.se))
    shrinker = CovariateShrinker(["a", "b"], family=Normal(sd_column="se")).set_output(
        transform="pandas"
    )
    with pytest.warns(DataWarning, match="known exactly"):
        result = shrinker.fit_transform(X)
    bayes = trend + (X.x - trend) * 0.25 / (0.25 + X.se**2)
    assert np.mean((result.x - bayes) ** 2) < 0.01 and result.x[0] == X.x[0]


def test_relevance_recovers_the_target_groups_rule():
    rng = np.random.default_rng(0)
    group = rng.integers(2, size=200_000)
    X, at = (
        np.c_[rng.normal(2 * group, np.sqrt(2)), group],
        np.array([[0.0, 0], [1, 0], [1, 1], [2, 1]]),
    )
    fit = RelevanceShrinker(relevance=lambda target, groups: groups == target).fit(X)
    assert_allclose(fit.transform(at)[:, 0], at[:, 0] / 2 + at[:, 1], atol=0.05)
    assert_allclose(fit.posterior(at).var(), 0.5, atol=0.03)
    with pytest.raises(ValueError, match="from 0 to 1"):
        RelevanceShrinker(relevance=lambda target, groups: 2 * groups).fit(X[:100])


def test_groups_get_their_own_priors_in_any_family():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"team": np.repeat(["b", "a", "tiny"], [300, 300, 5])})
    X["wins"] = rng.binomial(20, np.where(X.team == "a", 0.2, 0.6))
    prior = skeb.GModelPrior(Binomial(20))
    with pytest.warns(FallbackWarning, match="1 of 3 groups"):
        fit = SiblingShrinker("team", marginal=prior).fit(X)
    new = pd.DataFrame({"team": ["a", "tiny", "unseen", None], "wins": 8})
    own, pooled = (
        clone(prior).fit(rows[["wins"]].to_numpy()).transform([[8]])[0, 0]
        for rows in (X[X.team == "a"], X)
    )
    assert_allclose(fit.transform(new)[:, 0], [own, pooled, pooled, np.nan])
    assert fit.score(X) > clone(prior).fit(X[["wins"]]).score(X[["wins"]])


class SmoothingSpline(RegressorMixin, BaseEstimator):
    """A cubic smoothing spline with 13 degrees of freedom, for a covariate on the integers."""

    def fit(self, X, y):
        self.levels_, places, counts = np.unique(X[:, 0], return_inverse=True, return_counts=True)
        n = len(counts)
        second = np.diff(np.eye(n), 2, axis=0)
        band = (4 * np.eye(n - 2) + np.eye(n - 2, k=1) + np.eye(n - 2, k=-1)) / 6
        penalty = second.T @ np.linalg.solve(band, second)
        inverses = [
            np.linalg.inv(np.diag(counts) + size * penalty) for size in np.geomspace(1e2, 1e6, 200)
        ]
        self.values_ = min(inverses, key=lambda m: abs(np.diag(m) @ counts - 13)) @ np.bincount(
            places, y
        )
        return self

    def predict(self, X):
        return np.interp(X[:, 0], self.levels_, self.values_)


@pytest.mark.thorough
def test_dti_trend_and_table_8(data):
    X = data("dti.csv")[["Zscore", "x"]].to_numpy()
    assert CovariateShrinker(regressor=SmoothingSpline()).fit(X).trend([[3, 60]])[
        0, 0
    ] == pytest.approx(0.698, abs=0.005)
    X[:, 0] -= SmoothingSpline().fit(X[:, 1:], X[:, 0]).predict(X[:, 1:])
    prior = skeb.GModelPrior(grid=np.linspace(-3, 3, 31))
    with pytest.warns(FallbackWarning):
        means = [
            SiblingShrinker(1, w, prior).fit(X).transform([[2.3, 60]])[0, 0]
            for w in (99, 20, 10, 5, None)
        ]
    assert_allclose(means, [0.557, 0.735, 1.15, 1.40, 1.32], atol=0.01)  # the paper's row


def test_neighborhoods_with_population(data):
    X = data("neighborhoods.csv")[["p25_coef", "p25_se", "Census_2000_population"]]
    table = (
        CovariateShrinker("Census_2000_population", family=Normal(sd_column="p25_se"))
        .fit(X)
        .posterior(X)
        .to_frame()
    )
    assert table.posterior_mean.notna().sum() == 595
    assert stats.iqr(table.posterior_mean.dropna()) < stats.iqr(table.estimate.dropna()) / 1.5


@pytest.mark.parametrize("shrinker", SHRINKERS[:2], ids=repr)
def test_ties_do_not_hide_a_covariate(shrinker):
    rng = np.random.default_rng(0)
    group = rng.integers(2, size=5000)
    X = pd.DataFrame({"group": group, "z": rng.normal(2 * group).round()}).iloc[:, ::-1]
    fit = clone(shrinker).fit(X)
    assert np.mean((fit.transform(X)[:, 0] - 2 * group) ** 2) < 0.1
    assert fit.marginal_.transform(X[["z"]]).shape == (5000, 1)


@pytest.mark.parametrize(
    ("n_folds", "n", "message"), [(10**9, 100, "n_folds is"), (1000, 30_000, "n_folds times cases")]
)
def test_too_many_folds_are_refused(n_folds, n, message):
    X = np.random.default_rng(0).normal(0, 2, (n, 2))
    with pytest.raises(ValueError, match=f"{message}.*Five or ten"):
        CovariateShrinker(regressor=KNeighborsRegressor(), n_folds=n_folds).fit(X)


@pytest.mark.parametrize("shrinker", [SHRINKERS[0], SHRINKERS[2]], ids=repr)
def test_placeholders_are_left_out_as_they_are_without_covariates(shrinker):
    real = np.c_[np.ones(600), simulate("trend", n=600)[0]]
    placeholders = np.c_[np.full(900, 1e6), np.zeros(900), np.linspace(0, 1, 900)]
    shrinker = clone(shrinker).set_params(family=Normal(sd_column=0))
    expected = clone(shrinker).fit_transform(real)
    assert_array_equal(shrinker.fit(np.r_[real, placeholders]).transform(real), expected)


def test_siblings_leave_out_variances_of_zero():
    real = np.c_[np.random.default_rng(0).gamma(2, [1, 3] * 150), [0, 1] * 150]
    shrinker = SiblingShrinker(family=Gamma(2))
    with pytest.warns(DataWarning, match="10 measurement"):
        result = clone(shrinker).fit(np.r_[real, np.zeros((10, 2))]).transform(real)
    assert_array_equal(result, shrinker.fit_transform(real))


@pytest.mark.parametrize("marginal", [skeb.NPMLEPrior(), skeb.LindseyDensity()], ids=repr)
@pytest.mark.parametrize("kind", [RelevanceShrinker, SiblingShrinker])
def test_the_inner_marginal_is_the_fit_to_the_table_without_its_covariate(kind, marginal):
    X = pd.DataFrame(simulate("trend")[0], columns=["x", "c"]).eval("c = c // 0.25")
    inner, alone = kind(marginal=marginal).fit(X).marginal_, clone(marginal).fit(X[["x"]])
    assert inner.feature_names_in_.tolist() == ["x"]
    assert_array_equal(inner.transform(X[["x"]]), alone.transform(X[["x"]]))
