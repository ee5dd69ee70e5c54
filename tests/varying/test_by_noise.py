"""The default prior, where the effects are related to the noise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.model_selection import GridSearchCV, KFold

import skeb
from skeb import AveragedPrior, TweedieShrinker
from skeb.exceptions import DataWarning
from skeb.families import Binomial, Normal, Poisson

NOISE = Normal(sd_column=1)


def simulate(seed, n=2000, power=1.0, null_slope=0.0):
    """Return a table, the effects, their Bayes estimates, and each case's scale and null share."""
    rng = np.random.default_rng(seed)
    se = np.exp(rng.normal(0, 0.6, n))
    scale, null = 2.5 * se**power, special.expit(null_slope * np.log(se))
    effects = (rng.random(n) > null) * rng.normal(0, scale)
    x = rng.normal(effects, se)
    real = (1 - null) * stats.norm.pdf(x, 0, np.hypot(scale, se))
    chance = real / (real + null * stats.norm.pdf(x, 0, se))
    return np.c_[x, se], effects, chance * x / (1 + (se / scale) ** 2), scale, null


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("power", "null_slope"), [(1, 0), (0, 3)])
def test_the_default_is_near_the_bayes_rule_and_covers_at_every_noise(power, null_slope, seed):
    X, effects, bayes, *_ = simulate(seed, power=power, null_slope=null_slope)
    table = skeb.shrink(*X.T)
    assert np.mean((table.posterior_mean - bayes) ** 2) < 0.04 * np.mean((bayes - effects) ** 2)
    covered = ((table.lower <= effects) & (effects <= table.upper)).to_numpy()
    assert min(own.mean() for own in np.array_split(covered[np.argsort(X[:, 1])], 3)) > 0.92


def test_the_summary_shows_what_was_learned_and_the_attributes_are_of_median_noise():
    X = simulate(0, 10_000, power=0.5, null_slope=2)[0]
    prior, se = AveragedPrior(NOISE).fit(X), np.array([0.5, np.median(X[:, 1]), 2])
    summary = prior.prior_summary(np.c_[np.full(3, np.nan), se])
    assert_allclose(summary.scale, 2.5 * se**0.5, rtol=0.05)
    assert_allclose(summary.null_share, special.expit(2 * np.log(se)), atol=0.04)
    parts = prior.weights_[0], prior.support_[0], np.hypot(prior.spreads_[0], se[1])
    density = parts[0] @ stats.norm.pdf(1.7, *parts[1:])
    assert prior.score_samples([[1.7, se[1]]])[0, 0] == pytest.approx(np.log(density), abs=0.01)
    assert prior.candidate_weights_.shape == (1, len(prior.candidate_names_))


def test_unrelated_errors_leave_the_fit_as_it_is_without_following_them():
    tables = [simulate(seed, 500, power=0)[0] for seed in range(10)]
    fits = (
        [AveragedPrior(NOISE, by_noise=by).fit_transform(X) for by in ("auto", False)]
        for X in tables
    )
    assert sum(np.array_equal(*pair) for pair in fits) >= 9


def test_by_noise_false_gives_every_case_one_prior():
    X = simulate(0)[0]
    summary = AveragedPrior(NOISE, by_noise=False).fit(X).prior_summary(X)
    assert (summary.nunique() == 1).all()


def test_the_location_never_follows_a_standard_error():
    rng = np.random.default_rng(0)
    se = np.exp(rng.uniform(-1, 1, 2000))
    X = np.c_[rng.normal(5 + 2 * np.log(se), np.hypot(se, 0.5)), se]
    with pytest.warns(DataWarning, match="sample size"):
        summary = TweedieShrinker(family=NOISE).fit(X).prior_summary(X)
    assert np.ptp(summary.location) < 0.1 * np.ptp(2 * np.log(se))


@pytest.mark.parametrize("family", [Binomial(trials_column=1), Poisson(1)], ids=repr)
def test_the_location_follows_trials_and_exposure(family):
    rng = np.random.default_rng(0)
    sizes = np.ceil(np.exp(rng.uniform(2, 7, 2000)))
    links = rng.normal(-4 + 0.3 * np.log(sizes), 0.25)
    is_binomial = isinstance(family, Binomial)
    counts = (
        rng.binomial(sizes.astype(int), special.expit(links))
        if is_binomial
        else rng.poisson(sizes * np.exp(links))
    )
    summary = (
        TweedieShrinker(family=family).fit(np.c_[counts, sizes]).prior_summary([[0, 20], [0, 500]])
    )
    assert_allclose(summary.location, -4 + 0.3 * np.log([20, 500]), atol=0.04)
    assert_allclose(summary.scale, 0.25, atol=0.03)


def test_order_repeats_signs_and_units_change_nothing():
    X = simulate(0, 600)[0]
    counts = np.random.default_rng(1).integers(3, size=600)
    fit = AveragedPrior(NOISE).fit(X, sample_weight=counts)
    expected = fit.transform(X)
    assert np.ptp(fit.prior_summary(X).scale) > 1
    assert_array_equal(
        AveragedPrior(NOISE).fit(X.repeat(counts, axis=0)[::-1]).transform(X), expected
    )
    assert_allclose(fit.transform(X[7:8]), expected[7:8])
    for unit in ([1e-70, 1e-70], [1e70, 1e70], [-1, 1]):
        result = AveragedPrior(NOISE).fit(X * unit, sample_weight=counts).transform(X * unit)
        assert_allclose(result / unit[0] / X[:, 1:], expected / X[:, 1:], atol=0.01)


def test_errors_beyond_those_seen_get_the_prior_of_the_nearest():
    fit = TweedieShrinker(family=NOISE).fit(simulate(0)[0])
    X = np.array([[3, 0], [3, 1e-9], [3, 1e9], [3, np.inf], [3, np.nan]])
    table, scales = fit.posterior(X).to_frame(), fit.prior_summary(X).scale
    assert_allclose(table.posterior_mean[:2], 3)
    assert scales[0] == scales[1] < scales[2] == scales[3]
    assert (
        table.posterior_sd[2] == pytest.approx(table.posterior_sd[3])
        and table.iloc[4, 1:].isna().all()
    )


def test_partitions_add_up_and_binning_loses_little():
    da = pytest.importorskip("dask.array")
    X, effects, bayes, *_ = simulate(0, 60_000)
    whole = TweedieShrinker(family=NOISE).fit_transform(X)[:, 0]
    parts = skeb.distributed.fit(TweedieShrinker(family=NOISE), da.from_array(X, (25_000, 2)))
    assert_allclose(parts.transform(X)[:, 0] / X[:, 1], whole / X[:, 1], atol=1e-3)
    assert np.mean((whole - bayes) ** 2) < 0.003 * np.mean((bayes - effects) ** 2)


def test_a_search_prefers_to_follow_the_noise_where_that_is_right():
    grid, folds = {"by_noise": [False, "auto"]}, KFold(2, shuffle=True, random_state=0)
    search = GridSearchCV(AveragedPrior(NOISE), grid, cv=folds).fit(simulate(0, 4000)[0])
    assert search.best_params_ == {"by_noise": "auto"}


def test_the_regret_counts_the_error_in_the_dependence():
    samples = [simulate(seed, 1000) for seed in range(6)]
    fits = [TweedieShrinker(family=NOISE).fit(own[0]) for own in samples]
    true = [
        np.mean((fit.transform(X)[:, 0] - bayes) ** 2)
        for fit, (X, _, bayes, *_) in zip(fits, samples, strict=True)
    ]
    assert 1 / 3 < np.mean([fit.regret_[0] for fit in fits]) / np.mean(true) < 3


def test_lifts_of_real_tests_replicate_better_than_under_one_prior(data):
    table = data("splits/upworthy_lifts.csv.gz").query("se_a > 0")
    errors = []
    for by_noise in ("auto", False):
        shrunk = skeb.shrink(
            table.estimate_a, table.se_a, marginal=AveragedPrior(by_noise=by_noise)
        )
        errors.append(np.mean((shrunk.posterior_mean - table.estimate_b) ** 2 - table.se_b**2))
    assert errors[0] < 0.95 * errors[1]


@pytest.mark.thorough
def test_the_luck_in_the_error_of_a_proportion_is_not_learned():
    rng = np.random.default_rng(0)
    trials = rng.integers(800, 1200, 3000)
    rates = rng.beta(4, 200, 3000)
    estimates = (rng.binomial(trials, rates) + 0.5) / trials
    X = np.c_[estimates, np.sqrt(estimates / trials), trials]
    with pytest.warns(DataWarning, match="Binomial"):
        one, auto = (
            AveragedPrior(NOISE, by_noise=by).fit_transform(X[:, :2]) for by in (False, "auto")
        )
    assert_array_equal(auto, one)
    with pytest.warns(DataWarning, match="covariates do not account for it"):
        by_size = skeb.CovariateShrinker(family=NOISE).fit_transform(X)
    assert np.mean((by_size[:, 0] - rates) ** 2) < 1.05 * np.mean((one[:, 0] - rates) ** 2)


@pytest.mark.filterwarnings("ignore::skeb.exceptions.DataWarning")
def test_the_luck_in_the_errors_of_a_few_ratings_is_not_learned():
    rng = np.random.default_rng(0)
    sizes, chances = rng.geometric(0.12, 2000) + 1, rng.beta(6, 6, 2000)
    ratings = [rng.binomial(4, *own) for own in zip(chances, sizes, strict=True)]
    X = np.array([[own.mean(), stats.sem(own), len(own)] for own in ratings])
    fits = (
        AveragedPrior(NOISE, by_noise=False).fit_transform(X[:, :2]),
        AveragedPrior(NOISE).fit_transform(X[:, :2]),
        skeb.CovariateShrinker(family=NOISE).fit_transform(X),
    )
    one, *others = (np.mean((fit[:, 0] - 4 * chances) ** 2) for fit in fits)
    assert max(others) < 1.05 * one


def test_a_scale_that_really_falls_with_the_noise_is_followed():
    X, effects, bayes, *_ = simulate(0, power=-0.7)
    result = skeb.shrink(*X.T).posterior_mean
    assert np.mean((result - bayes) ** 2) < 0.04 * np.mean((bayes - effects) ** 2)


@pytest.mark.thorough
def test_a_dependence_too_weak_to_prove_still_widens_the_noisy_intervals():
    hits = {"auto": [], False: []}
    for seed in range(25):
        rng = np.random.default_rng(seed)
        se = np.sort(rng.uniform(0.3, 3, 300))
        effects = rng.normal(0, 0.7 * np.sqrt(se))
        x = rng.normal(effects, se)
        fits = {by: AveragedPrior(NOISE, by_noise=by).fit(np.c_[x, se]) for by in hits}
        if np.array_equal(*(fit.transform(np.c_[x, se]) for fit in fits.values())):
            for by, fit in fits.items():
                lower, upper = np.squeeze(fit.posterior(np.c_[x, se]).interval())
                hits[by].append(np.mean(((lower <= effects) & (effects <= upper))[200:]))
    assert len(hits["auto"]) >= 5
    assert 0.95 - np.mean(hits["auto"]) < 0.7 * (0.95 - np.mean(hits[False]))


def test_the_error_in_the_guise_of_a_covariate_is_left_out():
    rng = np.random.default_rng(0)
    trials, rates = rng.integers(80, 120, 2000), rng.beta(40, 160, 2000)
    x = rng.binomial(trials, rates) / trials
    se = np.sqrt(x * (1 - x) / trials)
    with pytest.warns(DataWarning) as caught:
        table = skeb.shrink(x, se, covariates=np.log(se))
    assert "in step with the standard error" in str(caught[0].message)
    assert np.mean((table.lower <= rates) & (rates <= table.upper)) > 0.9
