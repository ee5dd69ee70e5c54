import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skeb
from skeb.exceptions import DataWarning
from skeb.families import Normal

FAMILY = Normal(sd_column=1, sd_df=4)
VARIANCES = {
    "equal": lambda rng, n: np.ones(n),
    "inverse gamma": lambda rng, n: 4 / rng.chisquare(4, n),
    "lognormal": lambda rng, n: np.exp(rng.normal(size=n)),
    "two kinds": lambda rng, n: np.where(rng.random(n) < 0.2, 9.0, 1.0),
}
EFFECTS = {
    "sparse": lambda rng, n: (rng.random(n) < 0.2) * rng.normal(0, 5, n),
    "normal": lambda rng, n: rng.normal(0, 2, n),
    "null": lambda rng, n: np.zeros(n),
}


def observe(effects, variances, df, rng):
    estimated = variances * rng.chisquare(df, len(effects)) / df
    return np.c_[rng.normal(effects, np.sqrt(variances)), np.sqrt(estimated)]


def simulate(n, effects="normal", variances="lognormal", df=4, seed=0):
    rng = np.random.default_rng(seed)
    truth = EFFECTS[effects](rng, n)
    return observe(truth, VARIANCES[variances](rng, n), df, rng), truth


@pytest.fixture(scope="module")
def fitted():
    X = simulate(600)[0]
    return skeb.TweedieShrinker(family=FAMILY).fit(X), X


def test_the_likelihood_is_a_t():
    cases = skeb._core.Cases(np.array([[0.3], [-9.0]]))
    logs = Normal(2, sd_df=3).log_likelihood(cases, np.array([0.0, 1.0]))
    assert_allclose(logs, stats.t.logpdf(cases.value, 3, [0.0, 1.0], 2))


def test_one_pass_gives_what_two_do_whatever_the_other_rows(fitted):
    shrinker, X = fitted
    model, cases = shrinker.posterior(X)._columns[0]
    family, prior = model.family, model.prior_at(cases)
    logs, moments = family._in_one_pass(prior, cases, cases)
    assert_allclose(logs, family._log_marginal(cases, prior.centers, prior.spreads))
    smooth = prior.select(slice(prior.n_atoms, None))
    assert_allclose(moments, family._update(cases[:, None], smooth.centers, smooth.spreads))
    whole, alone = model.posterior(cases), model.posterior(cases[599:])
    assert_allclose(whole.mean()[599:], alone.mean(), rtol=1e-14)


def test_posteriors_of_t_statistics_agree_with_a_sum_over_a_grid():
    rng = np.random.default_rng(0)
    prior = skeb.NormalPrior(Normal(sd_df=3)).fit(
        rng.normal(0, 3, (500, 1)) + rng.standard_t(3, (500, 1))
    )
    X, grid = np.array([[0.5], [4.0], [-12.0]]), np.linspace(-30, 30, 60_001)
    shares = stats.t.pdf(X, 3, grid) * stats.norm.pdf(grid, prior.mean_, np.sqrt(prior.variance_))
    shares /= shares.sum(axis=1, keepdims=True)
    posterior = prior.posterior(X)
    assert_allclose(posterior.mean()[:, 0], shares @ grid, atol=0.01)
    assert_allclose(posterior.cdf(0)[:, 0], shares @ (grid <= 0), rtol=1e-3)
    for level, ends in zip([0.005, 0.995], posterior.interval(0.99), strict=True):
        assert_allclose(ends[:, 0], grid[(shares.cumsum(axis=1) < level).sum(axis=1)], atol=0.03)


def test_means_are_near_those_of_the_true_priors_of_effects_and_variances():
    X, truth = simulate(4000, variances="two kinds", df=2)
    (x, se), variances = X.T[..., None], np.array([1.0, 9.0])
    shares = [0.8, 0.2] * stats.expon.pdf(se**2, scale=variances)
    shares *= stats.norm.pdf(x, 0, np.sqrt(4 + variances))
    ideal = (shares * x * 4 / (4 + variances)).sum(axis=1) / shares.sum(axis=1)
    means = skeb.shrink(*X.T, se_df=2).posterior_mean
    assert np.mean((means - ideal) ** 2) < 0.02 * np.mean((ideal - truth) ** 2)


def test_pure_noise_with_three_samples_a_side_has_no_discovery():
    X = simulate(3000, "null", "inverse gamma")[0]
    assert (np.abs(X[:, 0] / X[:, 1]) > 5).sum() > 10
    assert skeb.shrink(*X.T, se_df=4).lfsr.min() > 0.05


def test_very_many_degrees_of_freedom_make_the_errors_exact():
    X = simulate(300, df=1e7)[0]
    exact = skeb.shrink(*X.T)
    pd.testing.assert_frame_equal(skeb.shrink(*X.T, se_df=np.inf), exact)
    assert_allclose(skeb.shrink(*X.T, se_df=1e7), exact, atol=0.01)


def test_an_error_of_zero_is_a_small_estimate(fitted):
    table = fitted[0].posterior([[3, 0], [3, 1e-17], [3, 0.01], [3, 1]]).to_frame()
    assert_allclose(table.iloc[[0, 1]], table.iloc[[2, 2]], atol=0.005)
    assert 0.3 < table.posterior_sd[0] < table.posterior_sd[3]


def test_missing_infinite_and_exact_errors():
    X = simulate(200)[0]
    se, df = X[:, 1], np.full(200, 4.0)
    se[:5], df[:5] = [np.nan, 1, np.nan, np.inf, 0], [4, np.nan, 0, 4, np.inf]
    with pytest.warns(DataWarning, match="1 case.* known exactly"):
        table = skeb.shrink(X[:, 0], se, se_df=df)
    assert table.posterior_mean.isna().tolist() == [True] * 3 + [False] * 197
    assert table.posterior_sd[3] == pytest.approx(2, rel=0.06)
    assert table.posterior_mean[4] == X[4, 0] and table.posterior_sd[4] == 0


def test_order_units_weights_and_neighbours_do_not_matter(fitted):
    model, X = fitted
    repeats = np.random.default_rng(0).integers(3, size=len(X))
    weighted = skeb.TweedieShrinker(family=FAMILY).fit(X, sample_weight=repeats)
    repeated = skeb.TweedieShrinker(family=FAMILY).fit(1e40 * X.repeat(repeats, axis=0)[::-1])
    assert_allclose(weighted.transform(X), repeated.transform(1e40 * X) / 1e40, atol=1e-4)
    table = model.posterior(X).to_frame()
    for row in range(3):
        assert_allclose(model.posterior(X[[row]]).to_frame(), table.iloc[[row]], atol=1e-9)
    assert_allclose(pickle.loads(pickle.dumps(model)).marginal_.transform(X), model.transform(X))


def test_one_column_of_degrees_of_freedom_serves_several_of_estimates(fitted):
    model, X = fitted
    frame = pd.DataFrame(np.c_[X, 2 * X], columns=["a", "a_se", "b", "b_se"]).assign(df=4)
    both = skeb.TweedieShrinker(family=Normal(sd_column=["a_se", "b_se"], sd_df_column="df"))
    assert_allclose(both.fit_transform(frame), model.transform(X) * [1, 2], atol=1e-4)
    assert list(both.get_feature_names_out()) == ["a", "b"]


@pytest.mark.parametrize("kind", ["number", "groups", "sizes"])
def test_errors_are_pooled_toward_what_covariates_or_sizes_predict(kind):
    rng = np.random.default_rng(0)
    truth, known = rng.normal(size=1500), rng.integers(60, size=1500)
    logs = {
        "number": known / 15 - 3,
        "groups": rng.normal(size=60)[known],
        "sizes": 2 - np.log(known + 2),
    }
    df = known + 1 if kind == "sizes" else np.full(1500, 2)
    X = observe(truth, np.exp(logs[kind]), df, rng)
    covariates = {"number": known, "groups": pd.Series(known, dtype="category")}.get(kind)
    means = skeb.shrink(*X.T, se_df=df, covariates=covariates).posterior_mean
    ideal = X[:, 0] / (1 + np.exp(logs[kind]))
    assert np.mean((means - ideal) ** 2) < 0.02 * np.mean((ideal - truth) ** 2)


@pytest.mark.thorough
@pytest.mark.parametrize("guise", [np.square, np.log])
def test_the_error_itself_is_no_covariate(guise):
    X = simulate(600)[0]
    with pytest.warns(DataWarning, match="rises in step"):
        table = skeb.shrink(*X.T, se_df=4, covariates=guise(X[:, 1]))
    assert_allclose(table, skeb.shrink(*X.T, se_df=4), atol=1e-6)


@pytest.mark.parametrize("df", [4, [2, 9]], ids=["tabulated", "direct"])
def test_a_binned_fit_agrees_with_the_exact_one(df, monkeypatch):
    rng = np.random.default_rng(0)
    df = np.resize(df, 3000)
    X = np.c_[observe(rng.normal(size=3000), 4 / rng.chisquare(4, 3000), df, rng), df]
    prior = skeb.GModelPrior(Normal(sd_column=1, sd_df_column=2), grid=np.linspace(-4, 4, 30))
    new = np.r_[X, [[2.0, 1.0, 50.0]]]
    exact = prior.fit(X).transform(new)
    monkeypatch.setattr("skeb._core.summary.MAX_EXACT_CASES", 100)
    assert_allclose(prior.fit(X).transform(new), exact, atol=0.005)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "prior",
    [
        skeb.NormalPrior(),
        skeb.GModelPrior(df="cv"),
        skeb.NPMLEPrior(smoothing=1.0),
        skeb.ScaleMixturePrior(),
        skeb.BootstrapPrior(n_boot=5, random_state=0),
    ],
    ids=repr,
)
def test_every_prior_agrees_with_the_default(prior, fitted):
    model, X = fitted
    other = skeb.TweedieShrinker(prior, FAMILY).fit(X)
    assert np.mean((other.transform(X) - model.transform(X)) ** 2) < 0.03
    assert other.score(X) == pytest.approx(model.score(X), abs=0.02)


def test_the_index_is_kept_and_must_agree():
    frame = pd.DataFrame(simulate(80)[0], [f"g{k}" for k in range(80)], ["x", "se"]).assign(df=4)
    assert skeb.shrink(frame.x, frame.se, se_df=frame.df).index.equals(frame.index)
    with pytest.raises(ValueError, match="se_df"):
        skeb.shrink(frame.x, frame.se, se_df=frame.df[::-1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"se_df": [4, 0, 4]}, "degrees of freedom.*must be positive: column 'se_df', row 1"),
        ({"se_df": [4, 4, -1]}, "row 2 is -1"),
        ({"se_df": 0}, "se_df must be positive"),
        ({"se_df": True}, "True and False"),
        ({"se_df": [4, 4]}, "2 values of se_df"),
        ({"se_df": 4, "se": [0, 0, 0]}, "No estimated error is positive"),
        ({"se_df": 4, "z_cutoff": 1}, "cannot be combined.*standard_errors"),
        ({"se_df": 4, "se": 1, "marginal": skeb.LindseyDensity()}, "Use a prior"),
    ],
)
def test_impossible_input_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        skeb.shrink([3, 4, 5], **{"se": [1, 2, 1], **options})


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (skeb.AveragedPrior(Normal(sd_df=4, sd_df_column=1)), "not both"),
        (skeb.AveragedPrior(Normal(sd_df=[4, 5])), "one positive"),
        (skeb.AveragedPrior(Normal(sd_column=1, sd_df_column=1)), "apart from the errors"),
        (skeb.LocalFdr(family=FAMILY), "t_to_z"),
        (skeb.OptOutShrinker(family=FAMILY), "not Normal with estimated errors"),
    ],
)
def test_impossible_settings_are_refused(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(simulate(60)[0])


def test_dask_transforms(fitted):
    model, X = fitted
    chunked = pytest.importorskip("dask.array").from_array(X, chunks=(200, 2))
    assert_allclose(skeb.distributed.transform(model, chunked).compute(), model.transform(X))


@pytest.mark.slow
@pytest.mark.parametrize("variances", VARIANCES)
@pytest.mark.parametrize("df", [2, 4, 10])
def test_coverage_and_false_signs(df, variances):
    coverage, n_wrong, n_found = [], 0, 0
    for seed, effects in enumerate(["sparse", "normal"]):
        X, truth = simulate(3000, effects, variances, df, seed=[seed, df])
        table = skeb.shrink(*X.T, se_df=df)
        coverage.append(np.mean((table.lower <= truth) & (truth <= table.upper)))
        n_found += (found := table.lfsr < 0.05).sum()
        n_wrong += (found & (table.posterior_mean * truth <= 0)).sum()
    X = simulate(10_000, "null", variances, df, seed=[2, df])[0]
    n_false = (
        skeb.AveragedPrior(Normal(sd_column=1, sd_df=df)).fit(X).posterior(X).lfsr() < 0.05
    ).sum()
    print(f"coverage {np.round(coverage, 3)}, wrong {n_wrong} of {n_found}, pure noise {n_false}")
    assert min(coverage) >= 0.93 and n_wrong <= 0.05 * n_found and n_false <= 1
