"""P-values with covariates. Run this file for the table in doc/methods/fdr.rst."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

from skeb import false_discovery_rates
from skeb._core import Cases
from skeb.exceptions import DataWarning
from skeb.fdr._covariates import log_odds
from skeb.fdr._covariates.cells import cut
from skeb.fdr._covariates.cross_fitting import cross_fit
from skeb.fdr._p_rates import plain_rates, weighted_rates
from skeb.fdr._p_values import _weights


def two_sided(rng, share, mean=2.5):
    is_real = rng.random(len(share)) < share
    return 2 * stats.norm.sf(np.abs(rng.normal(is_real * mean))), is_real


def step(rng, n=4000):
    x = rng.random(n)
    return x, *two_sided(rng, np.where(x > 0.75, 0.45, 0.02))


def few_tests(rng):
    return step(rng, 300)


def rare_top(rng):
    x = rng.lognormal(size=4000)
    return x, *two_sided(rng, np.where(x > 6, 0.7, 0.01))


def stronger(rng):
    x = rng.random(4000)
    return x, *two_sided(rng, np.full(4000, 0.25), 0.2 + 3.6 * x)


def rarer_but_stronger(rng):
    x = rng.random(4000)
    return x, *two_sided(rng, 0.65 - 0.6 * x, 1 + 3.4 * x)


def groups(rng, n_groups=12):
    codes = rng.integers(n_groups, size=4000)
    shares = special.expit(rng.normal(-3, 2, n_groups))
    return pd.Categorical(codes), *two_sided(rng, shares[codes])


def small_groups(rng):
    return groups(rng, 800)


def several(rng):
    x = pd.DataFrame(rng.normal(size=(4000, 3)), columns=["a", "b", "useless"])
    x["kind"] = rng.choice(list("vwxyz"), 4000)
    return x, *two_sided(rng, special.expit(x.a + x.b + 1.5 * (x.kind == "x") - 3.5).to_numpy())


def missing(rng):
    x, p, is_real = step(rng)
    return np.where(rng.random(len(x)) < 0.3, np.nan, x), p, is_real


def conservative(rng):
    x, _, is_real = step(rng)
    means = np.where(is_real, 2.5, -rng.exponential(1 - x))
    return x, stats.norm.sf(rng.normal(means)), is_real


def discrete(rng):
    """Binomial tests of 30 trials in five groups, so that nearly every row has copies."""
    x = rng.integers(5, size=4000)
    is_real = rng.random(4000) < np.where(x == 4, 0.5, 0.02)
    return x, stats.binom.sf(rng.binomial(30, np.where(is_real, 0.72, 0.5)) - 1, 30, 0.5), is_real


def useless(rng):
    return rng.random(4000), *two_sided(rng, np.full(4000, 0.1))


def useless_groups(rng):
    return pd.Categorical(rng.integers(800, size=4000)), *two_sided(rng, np.full(4000, 0.1))


INFORMATIVE = [step, few_tests, rare_top, stronger, rarer_but_stronger, groups, small_groups]
INFORMATIVE += [several, missing, conservative, discrete]


def measure(scenario, replicates):
    """Return a row for each replicate: what is found at a q-value of 0.1."""
    rows = []
    for seed in range(replicates):
        x, p, is_real = scenario(np.random.default_rng(seed))
        found, plain = (
            false_discovery_rates(p, covariates=own).q_value.to_numpy() <= 0.1 for own in (x, None)
        )
        false_share = (found & ~is_real).sum() / max(found.sum(), 1)
        rows.append([false_share, (found & is_real).sum(), (plain & is_real).sum()])
    return pd.DataFrame(rows, columns=["false_share", "found", "without"])


def weights_of(p, x):
    return _weights(p, pd.DataFrame({"x": x}))


@pytest.mark.thorough
@pytest.mark.parametrize("scenario", INFORMATIVE)
def test_an_informative_covariate_finds_more(scenario):
    means = measure(scenario, 3).mean()
    assert means.found > 1.03 * means.without


@pytest.mark.slow
@pytest.mark.parametrize("scenario", INFORMATIVE)
def test_the_false_discovery_rate_holds(scenario):
    shares = measure(scenario, 200 if scenario is few_tests else 20).false_share
    assert shares.mean() <= 0.1 + 2.5 * shares.sem()


@pytest.mark.slow
def test_the_local_fdr_is_the_share_of_nulls():
    draws = [step(np.random.default_rng(seed)) for seed in range(20)]
    fdr = np.concatenate([false_discovery_rates(p, covariates=x).local_fdr for x, p, _ in draws])
    is_null = ~np.concatenate([is_real for _, _, is_real in draws])
    for low, high in [(0, 0.1), (0.1, 0.3), (0.3, 0.7), (0.7, 1)]:
        rows = (fdr > low) & (fdr <= high)
        assert fdr[rows].mean() == pytest.approx(is_null[rows].mean(), abs=0.04)


@pytest.mark.parametrize(
    "scenario", [useless, pytest.param(useless_groups, marks=pytest.mark.slow)]
)
def test_a_useless_covariate_nearly_always_changes_nothing(scenario):
    draws = [scenario(np.random.default_rng(seed)) for seed in range(15)]
    same = [
        false_discovery_rates(p, covariates=x).equals(false_discovery_rates(p)) for x, p, _ in draws
    ]
    assert sum(same) >= 13


@pytest.mark.parametrize("x", [np.ones(300), np.full(300, np.nan), ["a"] * 300, [None] * 300])
def test_a_covariate_that_says_nothing_changes_nothing(x):
    p = few_tests(np.random.default_rng(0))[1]
    assert false_discovery_rates(p, covariates=x).equals(false_discovery_rates(p))


@pytest.mark.parametrize("p", [[0.01], [np.nan] * 3, [0.001, 0.5, 0.9], [1.0] * 80, [0.0] * 80])
def test_degenerate_lists_are_answered_as_without_covariates(p):
    table = false_discovery_rates(p, covariates=np.arange(len(p)))
    assert table.equals(false_discovery_rates(p))


def test_no_p_value_sets_its_own_weight():
    x, p, _ = few_tests(np.random.default_rng(0))
    before = weights_of(p, x)
    for row in range(0, 300, 50):
        after = weights_of(np.where(np.arange(300) == row, 1e-9, p), x)
        assert after[row] == before[row]
        assert (after != before).mean() > 0.3


def test_a_tied_case_is_judged_without_one_of_its_copies():
    """Each rule reports how many copies of a case it saw."""

    class Seen:
        def __init__(self, counts, covariates):
            self.counts = counts

        def at(self, places):
            return self.counts[places[0]]

    summary = Cases(np.zeros(5000), np.full(5000, 3.0), covariates=np.arange(5000.0)[:, None])
    seen = cross_fit(summary, [True], Seen).at(summary, np.nan)
    assert seen.max() == 2
    # Each of the two other copies lies outside a given copy's fold with a chance of 4 / 5.
    assert seen.mean() == pytest.approx(1.6, abs=0.03)


@pytest.mark.parametrize("scenario", [several, missing, discrete])
def test_row_order_does_not_matter_and_equal_rows_agree(scenario):
    rng = np.random.default_rng(1)
    x, p, _ = scenario(rng)
    x, p = pd.DataFrame(x), pd.Series(p)
    table, order = false_discovery_rates(p, covariates=x), rng.permutation(len(p))
    assert false_discovery_rates(p[order], covariates=x.iloc[order]).sort_index().equals(table)
    assert table.groupby([p, *(x[name] for name in x)], dropna=False).q_value.nunique().max() == 1


def test_missing_p_values_are_left_out():
    x, p, _ = few_tests(np.random.default_rng(0))
    table = false_discovery_rates(np.r_[p, np.nan, np.nan], covariates=np.r_[x, 5, np.nan])
    assert table[:300].equals(false_discovery_rates(p, covariates=x))
    assert table[300:].isna().all(axis=None)


def test_a_missing_covariate_gets_a_weight_between_the_others():
    x, p, _ = missing(np.random.default_rng(0))
    weights = weights_of(p, x)
    low, unknown, high = (weights[rows].mean() for rows in (x < 0.6, np.isnan(x), x > 0.85))
    assert 3 * low < unknown < high / 3
    assert weights.mean() == pytest.approx(1, abs=0.02)


def test_an_overwhelming_p_value_is_found_wherever_it_lies():
    x, p, _ = step(np.random.default_rng(0))
    p[x.argmin()] = 1e-7
    assert false_discovery_rates(p, covariates=x).q_value[x.argmin()] < 0.01


def test_dates_are_read_as_numbers_and_labels_are_kept():
    x, p, _ = few_tests(np.random.default_rng(0))
    days, names = np.rint(1000 * x), [f"gene{row}" for row in range(300)]
    dates = pd.Series(pd.to_datetime(days, unit="D"), names, name="p")
    table = false_discovery_rates(p, covariates=dates)
    assert list(table.index) == names
    assert_allclose(table, false_discovery_rates(p, covariates=days), rtol=1e-6)


def test_bad_covariates_are_refused():
    x, p, _ = few_tests(np.random.default_rng(0))
    with pytest.raises(ValueError, match="299 row"):
        false_discovery_rates(p, covariates=x[1:])
    with pytest.raises(ValueError, match="infinite"):
        false_discovery_rates(p, covariates=np.r_[np.inf, x[1:]])
    with pytest.raises(ValueError, match="p_values and covariates"):
        false_discovery_rates(pd.Series(p), covariates=pd.Series(x)[::-1])


def test_a_covariate_from_the_test_itself_is_reported():
    rng = np.random.default_rng(0)
    z = rng.normal(size=1000)
    p = 2 * stats.norm.sf(np.abs(z))
    for leak in (p, z, z * rng.lognormal(0, 0.5, 1000)):
        with pytest.warns(DataWarning, match="'leak' has a rank correlation"):
            false_discovery_rates(
                p, covariates=pd.DataFrame({"fine": rng.random(1000), "leak": leak})
            )


def test_a_filtered_list_is_still_reported():
    x, p, _ = step(np.random.default_rng(0))
    with pytest.warns(DataWarning, match="filtered"):
        false_discovery_rates(p[p < 0.05], covariates=x[p < 0.05])


def test_equal_weights_give_the_plain_q_values():
    p = np.sort(useless(np.random.default_rng(0))[1])
    weighted = weighted_rates(p, np.full(len(p), 3.0), 0.0, False)
    assert_allclose(weighted[1], plain_rates(p, np.ones(len(p), int), 0.0, False)[1])


def test_weighted_q_values_match_the_slow_obvious_version():
    rng = np.random.default_rng(0)
    p, weights = rng.beta(0.3, 1, 200), rng.lognormal(size=200)
    ratios = p / weights
    tail = np.array([np.minimum(t * weights, 1).sum() / (ratios <= t).sum() for t in ratios])
    expected = [tail[ratios >= t].min() for t in ratios]
    assert_allclose(weighted_rates(p, weights, 0.0, is_filtered=True)[1], expected)


@pytest.mark.parametrize("n", [20_000, 60_000])
def test_log_odds_match_maximum_likelihood_when_the_data_are_many(n):
    rng = np.random.default_rng(0)
    x = np.c_[rng.random(n), rng.integers(2, size=n), rng.random(n)]
    design = np.c_[np.ones(n), x[:, :2]]
    log_ratios = 3 * rng.normal(3 * (rng.random(n) < special.expit(design @ [-3, 3, 1]))) - 4.5

    def loss(coefficients):
        shares = special.expit(design @ coefficients)
        return -np.log(1 - shares + shares * np.exp(log_ratios)).mean()

    covariates = cut(Cases(log_ratios, np.ones(n), covariates=x), [False, True, False])
    fit = log_odds.fit_log_odds(log_ratios, np.ones(n), covariates)
    expected = design @ optimize.minimize(loss, np.zeros(3)).x
    assert_allclose(fit.at([own.places for own in covariates]), expected, atol=0.05)
    assert_array_equal(fit.effects[2], 0)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "p", "covariate", "by_ihw"),
    [
        ("deseq2_airway.csv.gz", "pvalue", "baseMean", 3212),
        ("bottomly_voom.csv.gz", "pvalue", "baseMean", 1504),
        ("proteomics.csv", "pvalue", "peptides", 286),
        ("estrogen.csv.gz", "pvals", "ord_high", 187),
        ("estrogen.csv.gz", "pvals", "ord_mod", 72),
    ],
)
def test_real_studies_yield_more_than_by_ihw_or_without_covariates(
    data, name, p, covariate, by_ihw
):
    table = data(name)
    found, plain = (
        (false_discovery_rates(table[p], covariates=own).q_value <= 0.1).sum()
        for own in (table[covariate], None)
    )
    assert found > max(by_ihw, plain)
