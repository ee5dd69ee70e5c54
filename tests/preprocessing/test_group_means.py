"""The estimates and intervals of shrink_groups, against closed forms, peers and known truths."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from sklearn.preprocessing import TargetEncoder

from skeb import shrink_groups
from skeb.exceptions import DataWarning


def layout(rng, n_groups, largest=20):
    sizes = rng.integers(1, largest, n_groups)
    return np.repeat(np.arange(n_groups), sizes), sizes


def lognormal(rng, sd, size):
    return rng.lognormal(-(sd**2) / 2, sd, size)


def draw(name, rng, groups):
    """Return the true means and the rows of a scenario."""
    n_groups, n_rows = groups[-1] + 1, len(groups)
    z, chances = rng.normal(size=n_groups), rng.beta(2, 8, n_groups)
    sds = rng.lognormal(0, 0.8, n_groups)[groups]
    means, rows = {
        "normal": (z / 2, rng.normal),
        "unequal": (z / 2, lambda m: rng.normal(m, sds)),
        "t": (z, lambda m: m + rng.standard_t(3, n_rows)),
        "sparse": (2 * z * (chances > 0.37), rng.normal),
        "lognormal": (np.exp(0.3 * z), lambda m: m * lognormal(rng, 1.3, n_rows)),
        "wide": (np.exp(z), lambda m: m * lognormal(rng, 1, n_rows)),
        "exponential": (np.exp(0.5 * z), rng.exponential),
        "delays": (z, lambda m: m - 1 + lognormal(rng, 1.2, n_rows)),
        "far apart": (4 * z, lambda m: m - 1 + lognormal(rng, 1, n_rows)),
        "revenue": (chances, lambda m: rng.binomial(1, m) * lognormal(rng, 1, n_rows)),
        "counts": (np.exp(0.5 * z), rng.poisson),
        "ratings": (5 - 4 * chances, lambda m: 1 + rng.binomial(4, (m - 1) / 4)),
        "binary": (chances, lambda m: rng.binomial(1, m)),
        "two rates": (np.where(z > 1, 0.7, 0.1), lambda m: rng.binomial(1, m)),
    }[name]
    return means, rows(means[groups])


def james_stein(values, groups):
    table = pd.Series(values).groupby(groups).agg(["mean", "var", "size"]).fillna(0)
    x, noise = table["mean"], np.average(table["var"], weights=table["size"] - 1) / table["size"]

    def center(between):
        return np.average(x, weights=1 / (between + noise))

    def loss(between):
        return -stats.norm.logpdf(x, center(between), np.sqrt(between + noise)).sum()

    between = optimize.minimize_scalar(loss, bounds=(0, 2 * x.var())).x
    return x + noise / (between + noise) * (center(between) - x)


def scores(name, n_groups, seeds):
    """Return the error over James-Stein's and TargetEncoder's, the coverage and the bias."""
    rows = []
    for rng in map(np.random.default_rng, seeds):
        groups, sizes = layout(rng, n_groups)
        means, values = draw(name, rng, groups)
        table = shrink_groups(values, groups)
        encoder = TargetEncoder(target_type="continuous").fit(groups[:, None], values)
        estimates = table.posterior_mean, james_stein(values, groups), encoder.encodings_[0]
        errors = [np.mean((own - means) ** 2) for own in estimates]
        covered = np.mean((table.lower <= means) & (means <= table.upper))
        bias = np.average(table.posterior_mean - table.estimate, weights=sizes) / means.std()
        rows.append([*errors, covered, bias])
    ours, textbook, encoded, coverage, bias = np.mean(rows, axis=0)
    return ours / textbook, ours / encoded, coverage, bias


SCENARIOS = [
    *("normal", "unequal", "t", "sparse", "lognormal", "wide", "exponential", "delays", "revenue"),
    *("far apart", "counts", "ratings", "binary", "two rates"),
]


@pytest.mark.slow
@pytest.mark.parametrize("name", SCENARIOS)
def test_it_matches_its_peers_and_covers_whatever_the_rows(name):
    over_textbook, over_encoder, coverage, bias = scores(name, 300, range(30))
    print(f"{name}: {over_textbook:.2f} {over_encoder:.2f} {coverage:.3f} {bias:+.3f}")
    assert over_textbook < 1.03 and over_encoder < 1
    assert coverage > 0.93 and abs(bias) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("name", ["normal", "unequal", "lognormal", "binary"])
@pytest.mark.filterwarnings("ignore:The values have long tails")
def test_intervals_hold_up_among_eight_groups(name):
    coverage = scores(name, 8, range(150))[2]
    print(f"{name}: {coverage:.3f}")
    assert coverage > 0.9


@pytest.mark.parametrize("name", ["unequal", "sparse", "lognormal", "far apart", "two rates"])
def test_it_gains_where_one_normal_model_is_wrong(name):
    over_textbook, _, coverage, bias = scores(name, 500, range(3))
    assert over_textbook < 0.9 and coverage > 0.92 and abs(bias) < 0.04


def test_a_balanced_design_matches_an_integral_over_the_weight_of_a_mean():
    rng = np.random.default_rng(0)
    rows = rng.normal(rng.normal(0, 0.7, (6, 1)), size=(6, 4))
    means = rows.mean(axis=1)
    within, between = 3 * rows.var(axis=1, ddof=1).sum(), 4 * 6 * means.var()

    def density(trust):
        evidence = (1 - trust) ** (5 / 2) * (within + (1 - trust) * between) ** (-23 / 2)
        return evidence * (1 + 0.25 / 46 / (1 - trust))

    trust = integrate.quad(lambda t: t * density(t) / density(0.5), 0, 1)[0]
    trust /= integrate.quad(lambda t: density(t) / density(0.5), 0, 1)[0]
    table = shrink_groups(rows.ravel(), np.repeat(range(6), 4))
    expected = means.mean() + trust * (means - means.mean())
    np.testing.assert_allclose(table.posterior_mean, expected, atol=0.001)


def test_zeros_and_ones_get_the_beta_binomial_posterior():
    rng = np.random.default_rng(1)
    groups, sizes = layout(rng, 4000)
    values = draw("binary", rng, groups)[1].astype(bool)
    table, successes = shrink_groups(values, groups), np.bincount(groups, values)

    def loss(logs):
        return -stats.betabinom.logpmf(successes, sizes, *np.exp(logs)).sum()

    a, b = np.exp(optimize.minimize(loss, [1, 2], method="Nelder-Mead").x)
    exact = stats.beta(a + successes, b + sizes - successes)
    np.testing.assert_allclose(table.posterior_mean, exact.mean(), atol=0.003)
    np.testing.assert_allclose(table[["lower", "upper"]].T, exact.interval(0.95), atol=0.005)
    np.testing.assert_allclose(table.prob_above_overall, exact.sf(values.mean()), atol=0.002)


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_order_of_rows_and_their_unit_do_not_matter(name):
    rng = np.random.default_rng(2)
    groups = layout(rng, 120)[0]
    values, order = draw(name, rng, groups)[1], rng.permutation(len(groups))
    unit = 1 if values.max() == 1 else 1e-60
    table, other = shrink_groups(values, groups), shrink_groups(unit * values[order], groups[order])
    other.loc[:, "estimate":"upper"] /= unit
    pd.testing.assert_frame_equal(table, other, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("kind", ["equal-tailed", "shortest", "compound", "normal", "widened"])
@pytest.mark.parametrize("name", ["normal", "wide", "binary"])
def test_each_kind_of_interval_covers_at_its_level(name, kind):
    rng = np.random.default_rng(3)
    groups = layout(rng, 800)[0]
    means, values = draw(name, rng, groups)
    table = shrink_groups(values, groups, level=0.8, kind=kind)
    assert 0.74 < np.mean((table.lower <= means) & (means <= table.upper)) < 0.88
    assert name == "normal" or table.lower.min() >= 0


def test_a_low_group_is_not_lifted_many_times_over():
    rng = np.random.default_rng(4)
    groups = np.repeat(range(500), 5)
    means = rng.lognormal(0, 1.3, 500)
    table = shrink_groups(means[groups] * lognormal(rng, 1, 2500), groups)
    assert np.median((table.posterior_mean / means)[means < 0.2]) < 2


@pytest.mark.parametrize("is_binary", [False, True])
def test_small_groups_are_shrunk_toward_other_small_groups(is_binary):
    rng = np.random.default_rng(5)
    groups, sizes = layout(rng, 1500, 40)
    means = 0.2 + 0.1 * np.log(sizes)
    values = rng.binomial(1, means[groups]) if is_binary else rng.normal(means[groups], 0.5)
    table = shrink_groups(values, groups)
    assert abs((table.posterior_mean - means)[sizes < 3].mean()) < 0.04


def test_a_large_group_keeps_its_own_mean_though_it_comes_from_its_tail():
    rng = np.random.default_rng(6)
    groups = np.repeat(range(100), [20_000] + [30] * 99)
    values = rng.lognormal(0, np.where(groups == 0, 1.6, 1))
    first = shrink_groups(values, groups).iloc[0]
    assert first.lower < np.exp(1.6**2 / 2) < first.upper < 1.3 * first.lower


@pytest.mark.slow
@pytest.mark.parametrize("table", ["lecturers", "schools"])
@pytest.mark.parametrize("way", ["from rows", "encoded"])
def test_half_of_a_real_table_predicts_the_other_half(accuracy, table, way):
    case, target = pytest.importorskip("replication").CASES[f"{table} {way}"]
    print(ratio := case())
    assert ratio <= target


def with_covariate(seed, n_groups):
    rng = np.random.default_rng(seed)
    groups, x = layout(rng, n_groups, 10)[0], rng.normal(size=n_groups)
    return rng, groups, x, rng.normal(np.sign(x), 0.2)


@pytest.mark.parametrize("n_groups", [45, 300])
@pytest.mark.parametrize("form", ["number", "label", "jittered", "with gaps"])
@pytest.mark.parametrize("outcome", ["normal", "amounts", "binary"])
def test_a_covariate_of_the_groups_lowers_the_error(n_groups, form, outcome):
    rng, groups, x, means = with_covariate(7, n_groups)
    means = {"normal": means, "amounts": np.exp(means / 2), "binary": stats.norm.cdf(means)}[
        outcome
    ]
    at = means[groups]
    values = {
        "normal": lambda: rng.normal(at, 1.5),
        "amounts": lambda: rng.exponential(at),
        "binary": lambda: rng.binomial(1, at),
    }[outcome]()
    covariate = {
        "number": np.sign(x)[groups],
        "label": np.where(x > 0, "high", "low")[groups],
        "jittered": rng.normal(np.sign(x)[groups], 0.1),
        "with gaps": np.where(rng.random(len(groups)) < 0.1, np.nan, np.sign(x)[groups]),
    }[form]
    tables = [shrink_groups(values, groups, covariates=own) for own in (covariate, None)]
    with_it, without = (np.mean((own.posterior_mean - means) ** 2) for own in tables)
    assert with_it < 0.7 * without


@pytest.mark.parametrize("is_label", [False, True])
def test_a_covariate_that_shares_the_luck_of_the_rows_is_left_out(is_label):
    rng, groups, _, means = with_covariate(8, 200)
    luck = rng.normal(size=len(groups))
    values, covariate = means[groups] + luck, pd.Series(luck > 0 if is_label else luck, name="mood")
    with pytest.warns(UserWarning, match="'mood' varies within groups.*left out"):
        table = shrink_groups(values, groups, covariates=covariate)
    pd.testing.assert_frame_equal(table, shrink_groups(values, groups))


def test_groups_of_one_are_still_shrunk_toward_their_covariate():
    rng, _, x, means = with_covariate(9, 300)
    values = rng.normal(means)
    with pytest.warns(UserWarning, match="No group has more than one row"):
        table = shrink_groups(values, np.arange(300), covariates=x)
    assert (table.posterior_mean - table.estimate)[
        np.abs(values - np.sign(x)) > 1.5
    ].abs().min() > 0.3
    assert abs((table.posterior_mean - means)[x > 0].mean()) < 0.2


@pytest.mark.parametrize("seed", range(3))
def test_lone_rows_of_very_unequal_variance_are_not_believed(seed):
    rng = np.random.default_rng([7, seed])
    groups = np.repeat(np.arange(2000), np.minimum(rng.zipf(1.6, 2000), 300))
    means = rng.normal(size=2000)
    values = rng.normal(means[groups], rng.lognormal(0, 1, 2000)[groups])
    table = shrink_groups(values, groups)
    peer = np.mean((james_stein(values, groups) - means) ** 2)
    assert np.mean((table.posterior_mean - means) ** 2) < 0.9 * peer
    assert table.posterior_mean[table.n == 1].abs().max() < 3
    assert np.mean((table.lower < means) & (means < table.upper)) > 0.93


def test_long_tails_are_pointed_out_only_in_few_groups():
    rng = np.random.default_rng(0)
    groups = np.arange(800) % 40
    amounts = rng.lognormal(0, 1.5, 800)
    with pytest.warns(DataWarning, match="long tails, which 10 groups"):
        shrink_groups(amounts, groups % 10)
    assert len(shrink_groups(amounts, groups)) == 40
    for values in (rng.normal(size=800), rng.poisson(2, 800), rng.random(800) < 0.03):
        assert len(shrink_groups(values, groups % 10)) == 10


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:The values never vary")
def test_shortest_intervals_of_all_but_exact_means_are_in_order():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        groups = np.repeat(np.arange(70), np.ceil(rng.lognormal(1, 1.5, 70)).astype(int))
        table = shrink_groups((rng.random(70) < 0.5)[groups], groups, kind="shortest")
        assert (table.lower <= table.upper).all()
