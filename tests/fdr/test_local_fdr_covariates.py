import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skeb import GModelPrior, LindseyDensity, LocalFdr, NormalPrior, NPMLEPrior
from skeb.exceptions import DataWarning
from skeb.families import ChiSquared, Normal

METHODS = ["transform", "pvalues", "tail_fdr", "qvalues", "benjamini_hochberg"]


def share(x):
    return special.expit(6 * x - 5.5)


def draw(n, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.random(n)
    means = np.where(rng.random(n) < share(x), rng.normal(3, 1, n), 0)
    return pd.DataFrame({"z": rng.normal(means), "x": x}), means


def parts(z, x):
    return (1 - share(x)) * stats.norm.pdf(z), share(x) * stats.norm.pdf(z, 3, np.sqrt(2))


def true_fdr(z, x):
    null, real = parts(z, x)
    return null / (null + real)


@pytest.fixture(scope="module")
def fitted():
    X, means = draw(6000)
    return LocalFdr(covariates="x").fit(X), X, means


def test_the_local_fdr_is_near_bayes_rule(fitted):
    fit, X, _ = fitted
    for own in (X, draw(2000, 1)[0]):
        error = np.abs(fit.transform(own)[:, 0] - true_fdr(own.z, own.x))
        assert error[own.z > 1.5].mean() < 0.04
    plain = LocalFdr().fit(X[["z"]])
    assert np.abs(plain.transform(X[["z"]])[:, 0] - true_fdr(X.z, X.x))[X.z > 1.5].mean() > 0.08
    assert fit.pi0_ == plain.pi0_
    assert fit.expected_nonnull_fdr_ < plain.expected_nonnull_fdr_
    assert_array_equal(fit.pvalues(X), plain.pvalues(X[["z"]]))
    assert_array_equal(fit.nonnull_posterior(X).mean(), plain.nonnull_posterior(X[["z"]]).mean())
    assert (fit.qvalues(X) <= 0.1).sum() > 1.05 * (plain.qvalues(X[["z"]]) <= 0.1).sum()


def test_the_score_is_a_log_density_near_the_true_one(fitted):
    fit, new = fitted[0], draw(5000, 1)[0]
    assert fit.score(new) == pytest.approx(np.log(sum(parts(new.z, new.x))).mean(), abs=0.015)
    z = np.linspace(-7, 11, 91)
    for x in (0.1, 0.9):
        density = np.exp([fit.score(pd.DataFrame({"z": [own], "x": x})) for own in z])
        assert density.sum() * 0.2 == pytest.approx(1, abs=0.002)


def test_a_search_ranks_marginals_and_sides():
    grid = {"marginal": [NormalPrior(), NPMLEPrior()], "side": ["left", "right"]}
    search = GridSearchCV(LocalFdr(covariates="x"), grid, cv=2, refit=False).fit(draw(2000)[0])
    assert isinstance(search.best_params_["marginal"], NPMLEPrior)
    assert search.best_params_["side"] == "right"


def test_tail_rates_are_those_of_the_weighted_p_values(fitted):
    fit, X, _ = fitted
    weights = fit._models[0].locate(fit._read(X)[0][0]).covariates[:, 1]
    p = fit.pvalues(X)[:, 0]
    expected = stats.false_discovery_control(np.minimum(p / weights * weights.mean(), 1))
    assert_allclose(fit.benjamini_hochberg(X)[:, 0], expected)
    storey = 2 * weights[p > 0.5].sum() / weights.sum()
    assert_allclose(fit.qvalues(X)[expected < 0.5, 0], storey * expected[expected < 0.5], rtol=0.01)


@pytest.mark.slow
def test_the_false_discovery_rate_holds():
    shares = []
    for seed in range(40):
        X, means = draw(1500, seed)
        fit = LocalFdr(covariates="x").fit(X)
        lists = fit.qvalues(X)[:, 0] <= 0.1, fit.transform(X)[:, 0] <= 0.2
        shares.append(
            [(means[own] == 0).mean() for own in lists] + [fit.transform(X)[lists[1]].mean()]
        )
    by_q, by_local_fdr, claimed = np.mean(shares, axis=0)
    assert by_q <= 0.11
    assert by_local_fdr == pytest.approx(claimed, abs=0.015)


def test_with_an_atom_the_posterior_holds_the_local_fdr_at_zero():
    X = draw(3000)[0]
    fit = LocalFdr(marginal=GModelPrior(atom=0), covariates="x").fit(X)
    posterior, fdr = fit.posterior(X[:300]), fit.transform(X[:300])
    assert_allclose(posterior.cdf(0.0) - posterior.cdf(-1e-9), fdr, atol=1e-6)
    assert_allclose(posterior.mean(), (1 - fdr) * fit.nonnull_posterior(X[:300]).mean(), atol=1e-6)


@pytest.mark.parametrize("marginal", [None, LindseyDensity()])
def test_covariates_improve_the_posterior(marginal):
    X, means = draw(4000)
    posterior = LocalFdr(marginal=marginal, covariates="x").fit(X).posterior(X)
    plain = LocalFdr(marginal=marginal).fit(X[["z"]]).posterior(X[["z"]])
    errors = [np.mean((own.mean()[:, 0] - means) ** 2) for own in (posterior, plain)]
    assert errors[0] < 0.92 * errors[1]
    ends = [np.hstack(own.interval(0.9)).T for own in (posterior, plain)]
    covered, before = (((low <= means) & (means <= high)).mean() for low, high in ends)
    # A density's posterior is a normal approximation, which misses many zeros either way.
    assert covered > (0.9 if marginal is None else before)
    assert np.isfinite(posterior.skewness()).all()


@pytest.mark.parametrize("kind", ["shortest", "compound", "normal", "widened"])
def test_every_kind_of_interval_covers(fitted, kind):
    fit, X, means = fitted
    low, high = (end[:, 0] for end in fit.posterior(X[:300]).interval(0.9, kind))
    assert ((low <= means[:300]) & (means[:300] <= high)).mean() > 0.85


@pytest.mark.parametrize("null", ["mle", "central_matching"])
def test_an_empirical_null(null):
    X = draw(6000)[0].query("x < 0.8")
    moved = X.assign(z=0.5 + 1.4 * X.z)
    fdr = LocalFdr(null, LindseyDensity(), covariates="x").fit_transform(moved)[:, 0]
    plain = LocalFdr(null, LindseyDensity()).fit_transform(moved[["z"]])[:, 0]
    errors = [np.abs(own - true_fdr(X.z, X.x))[X.z > 2].mean() for own in (fdr, plain)]
    assert errors[0] < 0.8 * errors[1]


def test_chi_squared():
    X, means = draw(3000)
    X["z"] = X.z**2 + np.random.default_rng(1).chisquare(2, 3000)
    fit = LocalFdr(family=ChiSquared(3), covariates="x").fit(X)
    plain = LocalFdr(family=ChiSquared(3)).fit(X[["z"]])
    found = fit.qvalues(X)[:, 0] <= 0.1
    assert found.sum() > 1.1 * (plain.qvalues(X[["z"]]) <= 0.1).sum()
    assert (means[found] == 0).mean() < 0.14
    errors = [
        np.mean((own.posterior(data).mean()[:, 0] - means**2) ** 2)
        for own, data in [(fit, X), (plain, X[["z"]])]
    ]
    assert errors[0] < errors[1]
    assert (fit.posterior(X[:50]).interval()[0] >= 0).all()
    with pytest.raises(ValueError, match="can find nothing"):
        LocalFdr(family=ChiSquared(3), side="left").fit(X[["z"]])


def test_unequal_errors_with_odd_rows():
    X = draw(2000)[0].assign(se=np.random.default_rng(1).uniform(0.8, 1.25, 2000))
    X["z"] *= X.se
    fit = LocalFdr(family=Normal(sd_column="se"), covariates="x").fit(X)
    odd = pd.DataFrame(
        {
            "z": [0, 2, np.nan, 2, 2, 2],
            "x": [0.9] * 3 + [0.9, 0.1, np.nan],
            "se": [0, 0, 1] + [np.inf] * 3,
        }
    )
    fdr, means = fit.transform(odd)[:, 0], fit.posterior(odd).mean()[:, 0]
    assert_array_equal(fdr[:3], [1, 0, np.nan])
    assert_allclose(means[:3], [0, 2, np.nan])
    assert fdr[3] < fdr[5] < fdr[4]
    assert means[3] > means[5] > means[4]
    assert np.isnan(fit.qvalues(odd)[:, 0]).tolist() == [False, False, True, False, False, False]


def test_a_useless_covariate_changes_nothing():
    X = draw(2000)[0].assign(x=np.random.default_rng(1).random(2000))
    fit, plain = LocalFdr(covariates="x").fit(X), LocalFdr().fit(X[["z"]])
    for method in METHODS:
        assert_array_equal(getattr(fit, method)(X), getattr(plain, method)(X[["z"]]))
    assert fit.posterior(X).to_frame().equals(plain.posterior(X[["z"]]).to_frame())


def test_rows_do_not_depend_on_each_other_and_survive_a_pickle(fitted):
    fit, X, _ = fitted
    stored = pickle.dumps(fit)
    assert b"_covariates." not in stored
    for method in METHODS:
        few = getattr(pickle.loads(stored), method)(X[::-500])
        assert_allclose(few, getattr(fit, method)(X)[::-500], rtol=1e-12)


def test_weights_are_repeats_in_any_order():
    X, rng = draw(1500)[0], np.random.default_rng(1)
    X["kind"] = np.where(X.x > 0.8, "high", rng.choice(["a", "b"], 1500))
    X.loc[rng.random(1500) < 0.2, "x"] = np.nan
    counts = rng.integers(3, size=1500)
    X.loc[np.flatnonzero(counts == 0)[:5], "kind"] = "c"
    estimator = LocalFdr(marginal=LindseyDensity(), covariates=["x", "kind"])
    weighted = clone(estimator).fit(X, sample_weight=counts)
    repeated = clone(estimator).fit(X.loc[rng.permutation(X.index.repeat(counts))])
    assert weighted._models[0].weights is not None
    for method in METHODS:
        assert_allclose(getattr(weighted, method)(X), getattr(repeated, method)(X), rtol=1e-7)


def test_an_unseen_group_gets_the_rate_without_covariates():
    X = draw(3000)[0]
    X["x"] = np.where(X.x > 0.7, "rich", "poor")
    fit = LocalFdr(marginal=LindseyDensity(), covariates="x").fit(X)
    rich, poor, new, unknown = fit.transform(
        pd.DataFrame({"z": 2.5, "x": ["rich", "poor", "new", None]})
    )[:, 0]
    plain = LocalFdr(marginal=LindseyDensity()).fit(X[["z"]]).transform(pd.DataFrame({"z": [2.5]}))
    assert rich < new == unknown < poor
    assert new == pytest.approx(plain[0, 0], abs=0.002)


def test_each_column_is_its_own_problem():
    X = draw(1500)[0]
    X["other"] = np.random.default_rng(1).permutation(X.z)
    estimator = LocalFdr(marginal=LindseyDensity(), covariates="x")
    alone = [clone(estimator).fit_transform(X[[name, "x"]]) for name in ("z", "other")]
    assert_array_equal(estimator.fit_transform(X), np.hstack(alone))


def test_a_covariate_from_the_test_itself_is_reported():
    X = draw(1000)[0]
    with pytest.warns(DataWarning, match="'x' has a rank correlation"):
        LocalFdr(marginal=LindseyDensity(), covariates="x").fit(X.assign(x=X.z * (1 + X.x)))


@pytest.mark.parametrize("n", [2000, 30_000])
def test_a_side_rules_out_the_other_tail(n):
    Z = draw(n)[0][["z"]].to_numpy() * np.resize([1, -1], (n, 1))
    both = LocalFdr(marginal=LindseyDensity()).fit(Z)
    assert_array_equal(clone(both).set_params(side="two-sided").fit(Z).qvalues(Z), both.qvalues(Z))
    for side, is_wrong in [("right", Z < 0), ("left", Z > 0)]:
        fit = clone(both).set_params(side=side).fit(Z)
        assert_array_equal(fit.transform(Z), np.where(is_wrong, 1, both.transform(Z)))
        for method in METHODS[1:]:
            assert_array_equal(getattr(fit, method)(Z), getattr(both, method)(Z, side))
            assert_array_equal(getattr(fit, method)(Z, "both"), getattr(both, method)(Z))


def test_with_a_side_covariates_follow_only_that_tail():
    X, means = draw(3000)
    X.loc[(X.x < 0.2) & (X.index % 2 == 0), "z"] -= 4
    fit = LocalFdr(marginal=NPMLEPrior(), covariates="x", side="right").fit(X)
    new = pd.DataFrame({"z": [2.5, 2.5, -4], "x": [0.1, 0.9, 0.1]})
    low, high, wrong = fit.transform(new)[:, 0]
    assert high < 0.2 and low > 0.7 and wrong == 1
    assert fit.posterior(new).mean()[2, 0] < -3
    mirror = clone(fit).set_params(side="left").fit(X.assign(z=-X.z))
    assert_allclose(mirror.transform(new.assign(z=-new.z)), fit.transform(new), atol=1e-5)
    assert (means[fit.qvalues(X)[:, 0] <= 0.1] == 0).mean() < 0.14


def test_a_fit_stored_without_the_new_parameters_still_works():
    Z = draw(500)[0][["z"]]
    fit = LocalFdr(marginal=LindseyDensity()).fit(Z)
    state = fit.__getstate__()
    del state["covariates"], state["side"], state["_models"][0]["side"]
    old = LocalFdr.__new__(LocalFdr)
    old.__setstate__(state)
    assert repr(old) == repr(clone(old)) == repr(fit)
    assert_array_equal(old.qvalues(Z), fit.qvalues(Z))


def test_the_display_shows_single_cases(fitted):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    from skeb.plotting import LocalFdrDisplay

    fit, X, _ = fitted
    display = LocalFdrDisplay.from_estimator(fit, X[:500])
    pyplot.close(display.figure_)
    assert_allclose(display.points, np.c_[X.z, fit.transform(X)][np.argsort(X.z[:500])])
