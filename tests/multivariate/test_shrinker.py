import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from skeb import MultivariateShrinker, TweedieShrinker
from skeb.exceptions import DataWarning, FallbackWarning
from skeb.families import Normal, Poisson

BY_ENTRY = Normal(sd_column=[3, 4, 5])
SHARED_CONTROL = 0.5 + 0.5 * np.eye(3)


def effects(rng, n_rows=1000, size=3):
    """Four rows in ten have effects, which are mostly shared."""
    shared = rng.normal(0, 2, (n_rows, 1)) + rng.normal(0, 0.5, (n_rows, size))
    return shared * (rng.random((n_rows, 1)) < 0.4)


def bayes_rule(x, se, correlation=None):
    """Return the posterior means under ``effects``. An infinite error hides an entry."""
    size, se = x.shape[1], np.minimum(se, 1e5)
    noise = se[:, :, None] * se[:, None] * (np.eye(size) if correlation is None else correlation)
    logs, means = [], []
    for weight, covariance in (0.6, np.zeros((size, size))), (0.4, 4 + 0.25 * np.eye(size)):
        pull = np.linalg.solve(covariance + noise, x[..., None])[..., 0]
        deviance = np.linalg.slogdet(covariance + noise)[1] + (x * pull).sum(axis=1)
        logs.append(np.log(weight) - deviance / 2)
        means.append(pull @ covariance)
    return np.einsum("kn,knj->nj", special.softmax(logs, axis=0), means)


def squared(first, second):
    return np.mean((first - second) ** 2)


def covered(posterior, truth):
    lower, upper = posterior.interval()
    return (lower <= truth) & (truth <= upper)


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    truth, se = effects(rng), np.exp(rng.uniform(-0.5, 0.5, (1000, 3)))
    return np.c_[rng.normal(truth, se), se], truth


@pytest.fixture(scope="module")
def fitted(table):
    return MultivariateShrinker(BY_ENTRY).fit(table[0])


def test_means_are_near_the_bayes_rule_and_intervals_cover(table, fitted):
    X, truth = table
    assert squared(fitted.transform(X), bayes_rule(X[:, :3], X[:, 3:])) < 0.005
    assert 0.94 < covered(fitted.posterior(X), truth).mean() < 0.985
    np.testing.assert_allclose(fitted.covariance_, np.cov(truth.T), atol=0.25)
    assert [list(block) for block in fitted.blocks_] == [[0, 1, 2]]


def test_the_posterior_agrees_with_transform_and_is_calibrated(table, fitted):
    X, truth = table
    posterior = fitted.posterior(X)
    np.testing.assert_allclose(posterior.mean(), fitted.transform(X), atol=1e-12)
    assert squared(posterior.mean(), truth) == pytest.approx(posterior.var().mean(), rel=0.2)
    is_called = posterior.lfsr() < 0.1
    is_wrong = (posterior.mean() * truth <= 0)[is_called]
    assert is_called.sum() > 300 and is_wrong.mean() < posterior.lfsr()[is_called].mean() + 0.02


def test_the_score_estimates_the_error_on_new_rows(fitted):
    rng = np.random.default_rng(1)
    truth, se = effects(rng, 100_000), np.exp(rng.uniform(-0.5, 0.5, (100_000, 3)))
    X = np.c_[rng.normal(truth, se), se]
    assert -fitted.score(X) == pytest.approx(squared(fitted.transform(X), truth), abs=0.012)


def test_a_search_prefers_it_to_columns_alone():
    rng = np.random.default_rng(2)
    X = rng.normal(effects(rng, 400, 2))
    joint, alone = (
        cross_val_score(make_pipeline(kind()), X, cv=2).mean()
        for kind in (MultivariateShrinker, TweedieShrinker)
    )
    assert joint > alone


def test_unrelated_and_unlike_columns_get_what_they_would_alone():
    rng = np.random.default_rng(3)
    X = rng.normal(rng.normal(0, [1.5, 3, 6], (1000, 3)) * (rng.random((1000, 3)) < 0.2))
    joint, alone = MultivariateShrinker().fit(X), TweedieShrinker().fit(X)
    np.testing.assert_array_equal(joint.transform(X), alone.transform(X))
    np.testing.assert_array_equal(joint.posterior(X).interval(), alone.posterior(X).interval())
    assert joint.score(X) == pytest.approx(alone.score(X))
    assert len(joint.blocks_) == 3
    np.testing.assert_allclose(joint.covariance_, np.diag(X.var(axis=0) - 1), atol=0.2)


def test_unrelated_columns_with_effects_of_one_size_learn_it_together():
    rng, shares = np.random.default_rng(14), np.linspace(0.15, 0.4, 8)
    truth = rng.normal(0, 3, (300, 8)) * (rng.random((300, 8)) < shares)
    X = rng.normal(truth)
    odds = shares / (1 - shares) * stats.norm.pdf(X, 0, 10**0.5) / stats.norm.pdf(X)
    bayes, joint = 0.9 * X * odds / (1 + odds), MultivariateShrinker().fit(X)
    assert squared(joint.transform(X), bayes) < squared(TweedieShrinker().fit_transform(X), bayes)
    assert covered(joint.posterior(X), truth).mean() > 0.94


def test_blocks_are_found_wherever_their_columns_stand():
    rng = np.random.default_rng(4)
    truth = np.c_[effects(rng, size=2), effects(rng, size=2), effects(rng, size=1)]
    shrinker = MultivariateShrinker().fit(rng.normal(truth[:, [0, 2, 4, 1, 3]]))
    assert [list(block) for block in shrinker.blocks_] == [[0, 3], [1, 4], [2]]
    assert shrinker.covariance_[0, 1] == 0 and shrinker.covariance_[0, 3] > 1


def test_clusters_get_means_of_their_own():
    rng = np.random.default_rng(5)
    centers = np.array([[3.0, 3.0], [-2.0, 4.0], [5.0, -2.0]])
    X = rng.normal(centers[rng.integers(3, size=900)])
    logs = -((X[:, None] - centers) ** 2).sum(axis=2) / 2
    bayes = special.softmax(logs, axis=1) @ centers
    assert squared(MultivariateShrinker().fit_transform(X), bayes) < 0.015


def test_correlated_noise_is_allowed_for_or_else_noticed():
    rng = np.random.default_rng(6)
    X = effects(rng, 2000) + rng.multivariate_normal(np.zeros(3), SHARED_CONTROL, 2000)
    bayes = bayes_rule(X, np.ones(X.shape), SHARED_CONTROL)
    for stated, regret in (SHARED_CONTROL, 0.005), ("estimate", 0.01):
        shrinker = MultivariateShrinker(noise_correlation=stated).fit(X)
        assert squared(shrinker.transform(X), bayes) < regret
        np.testing.assert_allclose(shrinker.noise_correlation_, SHARED_CONTROL, atol=0.05)
    with pytest.warns(DataWarning, match="probably correlated.*Pass noise_correlation"):
        MultivariateShrinker().fit(X)


@pytest.mark.thorough
@pytest.mark.parametrize("shape", [(1000, 1), (1000, 3)], ids=["by row", "by entry"])
def test_effects_may_grow_with_their_errors(shape):
    rng = np.random.default_rng(7)
    se = np.exp(rng.uniform(-1.5, 1.5, shape)) * np.ones(3)
    z = rng.normal(effects(rng))
    found = MultivariateShrinker(BY_ENTRY).fit_transform(np.c_[z * se, se])
    assert squared(found / se, bayes_rule(z, np.ones(z.shape))) < 0.01


def test_a_predicted_entry_allows_for_not_knowing_its_own_stretch():
    rng = np.random.default_rng(10)
    se, is_hidden = np.exp(rng.normal(0, 0.5, (1000, 3))), rng.random((1000, 3)) < 0.15
    truth = 10 + rng.normal(rng.normal(0, 2, (1000, 1)), 0.4, (1000, 3)) * se
    X = np.c_[rng.normal(truth, se), np.where(is_hidden, np.inf, se)]
    assert (
        covered(MultivariateShrinker(BY_ENTRY).fit(X).posterior(X), truth)[is_hidden].mean() > 0.93
    )


def test_signs_stay_honest_when_an_effect_skips_some_columns():
    rng = np.random.default_rng(11)
    truth = rng.normal(0, 3, (2000, 1)) * (rng.random((2000, 1)) < 0.4)
    truth = truth * (rng.random((2000, 8)) < 0.6)
    X = rng.normal(truth)
    shrinker = MultivariateShrinker().fit(X)
    posterior = shrinker.posterior(X)
    assert (posterior.mean() * truth <= 0)[posterior.lfsr() < 0.05].mean() < 0.05
    assert abs(shrinker.transform([[5, 5, 5, 0, 5, 5, 5, 5]])[0, 3]) < 1


def test_precise_columns_that_need_no_help_still_predict_each_other():
    rng = np.random.default_rng(12)
    truth = 8 * np.round(rng.normal(rng.normal(0, 0.8, (1000, 1)), 0.6, (1000, 3)))
    X = np.c_[rng.normal(truth), np.ones(truth.shape)]
    shrinker = MultivariateShrinker(BY_ENTRY).fit(X)
    np.testing.assert_allclose(shrinker.covariance_, np.cov(truth.T), rtol=0.1)
    X[:, 3] = np.inf
    assert squared(shrinker.transform(X)[:, 0], truth[:, 0]) < 0.7 * truth[:, 0].var()


def test_a_column_of_huge_effects_does_not_spoil_correlated_noise():
    rng = np.random.default_rng(13)
    truth, correlation = effects(rng) * [1e4, 1, 1], 0.9 + 0.1 * np.eye(3)
    X = truth + rng.multivariate_normal(np.zeros(3), correlation, 1000)
    posterior = MultivariateShrinker(noise_correlation=correlation).fit(X).posterior(X)
    assert covered(posterior, truth).mean() > 0.93


def test_a_new_row_larger_than_any_seen_is_predicted_by_the_pattern(fitted):
    assert fitted.transform([[30, 30, np.nan, 1, 1, np.inf]])[0, 2] == pytest.approx(30, rel=0.15)


def test_tiny_weights_give_a_fit(table):
    with pytest.warns(FallbackWarning):
        shrinker = MultivariateShrinker().fit(table[0][:30, :2], sample_weight=np.full(30, 1e-8))
    assert np.isfinite(shrinker.transform(table[0][:, :2])).all()


def test_a_missing_entry_is_ignored_and_one_with_an_infinite_error_is_predicted(table, fitted):
    X, truth = table
    hidden, missing = X.copy(), X.copy()
    hidden[:, [0, 3]], missing[:, 0] = (50, np.inf), np.nan
    predicted, ignored = fitted.transform(hidden), fitted.transform(missing)
    assert squared(predicted, bayes_rule(hidden[:, :3], hidden[:, 3:])) < 0.01
    assert np.isnan(ignored[:, 0]).all() and np.isnan(fitted.posterior(missing).lfsr()[:, 0]).all()
    np.testing.assert_allclose(ignored[:, 1:], predicted[:, 1:], atol=1e-12)
    assert covered(fitted.posterior(hidden), truth)[:, 0].mean() > 0.92
    errors = (predicted - truth)[:, 0]
    assert fitted.posterior(hidden).var()[:, 0].mean() == pytest.approx(np.mean(errors**2), rel=0.3)
    hidden[:, 0] = np.nan
    np.testing.assert_array_equal(fitted.transform(hidden), predicted)
    frame = fitted.posterior(hidden).to_frame()["x0"]
    assert frame.estimate.isna().all() and frame.drop(columns="estimate").notna().all(axis=None)


def test_a_fit_learns_from_rows_that_all_lack_an_entry(table):
    X = table[0].copy()
    X[np.arange(1000), np.arange(1000) % 3 + 3] = np.inf
    found = MultivariateShrinker(BY_ENTRY).fit_transform(X)
    assert squared(found, bayes_rule(X[:, :3], X[:, 3:])) < 0.02


def test_an_exact_entry_stays_and_informs_its_row(fitted):
    row = [[4.0, 0.0, 0.0, 0.0, 3.0, 3.0]]
    assert fitted.transform(row)[0, 0] == 4 and fitted.transform(row)[0, 1] > 2
    assert [end[0, 0] for end in fitted.posterior(row).interval()] == [4, 4]


@pytest.mark.parametrize("far", [[40, 0, 0], [40, -40, 40], [1e4, 0, 0], [1e9, 1e9, 0]])
def test_a_row_unlike_any_seen_keeps_its_estimates(fitted, far):
    row = [[*far, 1, 1, 1]]
    np.testing.assert_allclose(fitted.transform(row), [far], rtol=1e-9, atol=1)
    assert covered(fitted.posterior(row), np.array([far])).all()


@pytest.mark.parametrize("kind", ["equal-tailed", "shortest", "compound", "normal", "widened"])
def test_a_row_does_not_depend_on_its_neighbours(table, fitted, kind):
    X = table[0][:30]
    whole, alone = (fitted.posterior(rows).interval(0.9, kind) for rows in (X, X[:1]))
    np.testing.assert_allclose(np.array(whole)[:, :1], alone, atol=1e-6)


def test_weights_are_repeats_and_row_order_does_not_matter(table):
    X, repeats = table[0][:300], np.arange(300) % 3
    weighted = MultivariateShrinker(BY_ENTRY).fit(X, sample_weight=repeats)
    repeated = MultivariateShrinker(BY_ENTRY).fit(np.repeat(X, repeats, axis=0)[::-1])
    np.testing.assert_allclose(weighted.transform(X), repeated.transform(X), atol=1e-7)
    assert weighted.score(X, sample_weight=repeats) == pytest.approx(
        weighted.score(np.repeat(X, repeats, axis=0))
    )


def test_columns_may_have_any_units_and_origins():
    rng = np.random.default_rng(8)
    z, units, origins = rng.normal(effects(rng)), np.array([1e-9, 1, 1e40]), [0, 1e7, 0]
    X = np.c_[z * units + origins, np.ones(z.shape) * units]
    shrinker = MultivariateShrinker(BY_ENTRY).fit(X)
    found = (shrinker.transform(X) - origins) / units
    assert squared(found, bayes_rule(z, np.ones(z.shape))) < 0.01
    scaled = shrinker.covariance_ / np.outer(units, units)
    np.testing.assert_allclose(scaled, np.cov(z.T) - np.eye(3), atol=0.25)


def test_a_blend_with_the_columns_own_fits_has_their_mixed_posterior(table, fitted):
    X, blend = table[0][:50], pickle.loads(pickle.dumps(fitted))
    blend._blocks[0].trust[:] = 0.6
    parts = fitted.posterior(X), TweedieShrinker(family=BY_ENTRY).fit(table[0]).posterior(X)
    mean = 0.6 * parts[0].mean() + 0.4 * parts[1].mean()
    np.testing.assert_allclose(
        [blend.transform(X), blend.posterior(X).mean()], [mean] * 2, atol=1e-9
    )
    for t in -1.0, 0.0, 2.0:
        mixed = 0.6 * parts[0].cdf(t) + 0.4 * parts[1].cdf(t)
        np.testing.assert_allclose(blend.posterior(X).cdf(t), mixed, atol=1e-9)
    slopes = [
        (blend.transform(X + step) - blend.transform(X - step))[:, place] / 2e-5
        for place, step in enumerate(1e-5 * np.eye(6)[:3])
    ]
    stein = (mean - X[:, :3]) ** 2 + X[:, 3:] ** 2 * (2 * np.transpose(slopes) - 1)
    assert blend.score(X) == pytest.approx(-stein.mean(), abs=1e-5)


def test_one_normal_gives_the_textbook_posterior():
    covariance = linalg.toeplitz([4.0, 3.0, 1.0])
    rng = np.random.default_rng(9)
    shrinker = MultivariateShrinker().fit(
        rng.multivariate_normal([0] * 3, covariance + np.eye(3), 30_000)
    )
    row, gain = np.array([[2.0, 0.5, -1.0]]), covariance @ np.linalg.inv(covariance + np.eye(3))
    expected = stats.norm.interval(0.95, row @ gain, np.sqrt(np.diag(gain)))
    np.testing.assert_allclose(shrinker.posterior(row).interval(), expected, atol=0.05)


def test_a_frame_keeps_its_labels(table):
    X = pd.DataFrame(table[0][:200, :4], index=np.arange(200) * 2, columns=["a", "b", "c", "se"])
    shrinker = MultivariateShrinker(Normal(sd_column=["se"] * 3), noise_correlation=np.eye(3))
    found = shrinker.set_output(transform="pandas").fit_transform(X)
    assert list(found) == ["a", "b", "c"] and found.index.equals(X.index)
    np.testing.assert_allclose(shrinker.posterior(X).to_frame()["b"].posterior_mean, found.b)


@pytest.mark.parametrize("n_rows", [1, 2, 12])
def test_few_rows_are_warned_of(table, n_rows):
    with pytest.warns(FallbackWarning, match="simplest patterns"):
        shrinker = MultivariateShrinker(BY_ENTRY).fit(table[0][:n_rows])
    assert np.isfinite(shrinker.posterior(table[0][:20]).interval()).all()


@pytest.mark.parametrize(
    ("settings", "shape", "message"),
    [
        ({}, (5, 101), "columns of estimates is 101, above the limit of 100.*transposed"),
        ({"family": Poisson()}, (60, 2), "needs the Normal family.*TweedieShrinker"),
        ({"family": Normal(sd_df=4)}, (60, 2), "known standard errors"),
        ({"family": Normal(z_cutoff=0.5)}, (60, 2), "for all the cases"),
        ({"noise_correlation": np.eye(3)}, (60, 2), "noise_correlation"),
        ({"noise_correlation": "auto"}, (60, 2), "'estimate'"),
    ],
)
def test_what_cannot_be_fitted_is_refused(settings, shape, message):
    shrinker = MultivariateShrinker(**settings)
    with pytest.raises(ValueError, match=message):
        shrinker.fit(np.ones(shape))
    assert not hasattr(shrinker, "n_features_in_")


def test_nothing_to_score_is_refused(fitted):
    with pytest.raises(ValueError, match="no case to score"):
        fitted.score([[np.nan, 1, 1, 1, 0, np.inf]])
