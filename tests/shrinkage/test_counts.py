import importlib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import skeb
from skeb.exceptions import DataWarning, FallbackWarning

COLUMNS = ["estimate", "posterior_mean", "posterior_sd", "lower", "upper", "prob_above_overall"]
LABELS = pd.Index([f"shop {place}" for place in range(120)])

rng = np.random.default_rng(0)
n = rng.integers(5, 200, 120) * 1.0
k = rng.binomial(n.astype(int), rng.beta(4, 16, 120)) * 1.0


def changed(values, cell):
    return np.r_[values[:2], cell, values[3:]]


@pytest.fixture(scope="module")
def plain():
    return skeb.shrink_counts(k, trials=n)


@pytest.mark.parametrize("name", ["trials", "exposure"])
def test_many_cases_give_the_conjugate_posterior(name):
    rng = np.random.default_rng(1)
    sizes = rng.integers(1, 100, 2000)
    if name == "trials":
        counts = rng.binomial(sizes, rng.beta(3, 9, 2000))
        exact = stats.beta(3 + counts, 9 + sizes - counts)
    else:
        counts = rng.poisson(sizes * rng.gamma(3, 1 / 12, 2000))
        exact = stats.gamma(3 + counts, scale=1 / (12 + sizes))
    table = skeb.shrink_counts(counts, **{name: sizes}, level=0.8)
    assert list(table) == COLUMNS
    assert_allclose(table.estimate, counts / sizes)
    expected = np.c_[exact.mean(), exact.std(), exact.ppf(0.1), exact.ppf(0.9)]
    assert np.abs((table[COLUMNS[1:5]] - expected) / exact.std()[:, None]).mean().max() < 0.1
    assert np.abs(table.prob_above_overall - exact.sf(counts.sum() / sizes.sum())).mean() < 0.01


def test_one_number_serves_all_and_exposure_only_sets_the_unit():
    assert_frame_equal(
        skeb.shrink_counts(k, trials=200), skeb.shrink_counts(k, trials=np.full(120, 200))
    )
    per_unit = skeb.shrink_counts(k, exposure=50.0) * np.r_[np.full(5, 50), 1]
    assert_allclose(per_unit, skeb.shrink_counts(k), rtol=1e-3, atol=1e-4)


def test_row_order_does_not_matter(plain):
    order = np.random.default_rng(2).permutation(120)
    assert_allclose(skeb.shrink_counts(k[order], trials=n[order]), plain.iloc[order], atol=1e-9)


@pytest.mark.parametrize("name", ["trials", "exposure"])
def test_missing_and_empty_cases_change_no_other(name):
    table = skeb.shrink_counts(np.r_[np.nan, 900, 0, k], **{name: np.r_[1e6, np.nan, 0, n]})
    assert_allclose(table[3:], skeb.shrink_counts(k, **{name: n}), atol=1e-9)
    assert table[:2].isna().all(axis=None)
    empty = table.iloc[2]
    assert np.isnan(empty.estimate)
    assert_allclose([empty.posterior_mean, empty.posterior_sd], [0.2, 0.087], atol=0.015)


@pytest.mark.parametrize("labelled", ["counts", "trials", "covariates"])
def test_the_index_comes_from_whichever_input_has_one(labelled):
    arguments = {"counts": k, "trials": n, "covariates": np.arange(120.0)}
    arguments[labelled] = pd.Series(arguments[labelled], LABELS)
    assert skeb.shrink_counts(**arguments).index.equals(LABELS)


@pytest.mark.parametrize("library", ["polars", "dask.dataframe", "numpy.ma", "pandas"])
def test_other_containers(library, plain):
    module, frame = pytest.importorskip(library), pd.DataFrame({"k": k, "n": n})
    held = {
        "polars": lambda: module.DataFrame({"k": k, "n": n}),
        "dask.dataframe": lambda: module.from_pandas(frame, 3),
        "numpy.ma": lambda: {"k": module.masked_array(k), "n": list(n)},
        "pandas": lambda: {"k": frame[["k"]].astype("Int64"), "n": frame.n.astype(str)},
    }[library]()
    assert_allclose(skeb.shrink_counts(held["k"], trials=held["n"]), plain)


def test_a_group_lends_its_rate_even_if_it_is_named_like_an_argument():
    rng = np.random.default_rng(3)
    groups = pd.Series(rng.choice(["low", "high"], 400), name="trials")
    rates = np.where(groups == "low", 0.1, 0.4)
    table = skeb.shrink_counts(rng.binomial(5, rates), trials=5, covariates=groups)
    assert np.abs(table.posterior_mean - rates).mean() < 0.03
    assert ((table.prob_above_overall > 0.5) == (groups == "high")).all()


@pytest.mark.parametrize(
    ("counts", "arguments", "message"),
    [
        (k, {"trials": n, "exposure": n}, "trials or exposure, not both"),
        (k / n, {"trials": n}, r"whole numbers: column 'counts', row 0.*rate \* trials"),
        (k / n, {}, "whole numbers.*with trials= or exposure="),
        (changed(k, 2.5), {"exposure": n}, "row 2 is 2.5.*Weighted"),
        (changed(k, -1), {}, "not negative: column 'counts', row 2"),
        (changed(k, np.inf), {"trials": n}, "finite.*row 2"),
        (pd.Series(changed(k, 999), LABELS), {"trials": n}, r"more succ.*row 2 \(index shop 2\)"),
        (n, {"trials": k}, "swapped"),
        (changed(k, 1), {"trials": changed(n, 0)}, "more successes than trials.*row 2"),
        (k, {"trials": changed(n, 300.5)}, "column 'trials', row 2.*exposure="),
        (k, {"trials": changed(n, np.inf)}, "Trials must be whole.*row 2"),
        (k, {"trials": 300.5}, "Trials must be whole"),
        (k, {"trials": 0}, "A common trials must be positive"),
        (k, {"exposure": np.nan}, "A common exposure must be positive"),
        (k, {"exposure": changed(n, -2)}, "column 'exposure', row 2.*not its log"),
        (changed(k, 1), {"exposure": changed(n, 0)}, "exposure of zero.*row 2"),
        (0 * k, {"trials": 0 * n}, "no case to learn from.*trials is missing or zero"),
        (k, {"trials": n[:5]}, "120 counts but 5 values of trials"),
        (pd.Series(k), {"exposure": pd.Series(n)[::-1]}, "indexes of counts and exposure"),
        (k, {"trials": pd.Series(n), "covariates": pd.Series(n)[::-1]}, "trials and covariates"),
        (k, {"level": 95}, "level"),
        (np.c_[k, n], {}, "counts must be one non-empty column"),
    ],
)
def test_impossible_input(counts, arguments, message):
    with pytest.raises(ValueError, match=message):
        skeb.shrink_counts(counts, **arguments)


@pytest.mark.parametrize("name", ["trials", "exposure"])
def test_all_zeros_are_bounded_by_about_the_rule_of_three(name):
    with pytest.warns(DataWarning, match="Every count is zero"):
        table = skeb.shrink_counts(0 * k, **{name: n})
    assert (table.lower == 0).all()
    assert table.upper.between(2 / n.sum(), 20 / n.sum()).all()


def test_all_successes_and_single_trials_are_reported():
    with pytest.warns(DataWarning, match="Every trial succeeded"):
        assert skeb.shrink_counts(n, trials=n).lower.between(0.99, 1 - 1e-5).all()
    with pytest.warns(DataWarning, match="more than one trial"):
        skeb.shrink_counts(k > 15, trials=1)


def test_one_case_keeps_its_rate_and_warns_of_its_interval():
    with pytest.warns(FallbackWarning, match="Only 1 case.*intervals"):
        table = skeb.shrink_counts([30], trials=100)
    assert_allclose(table[["posterior_mean", "prob_above_overall"]], [[0.3, 0.5]], atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["batting averages", "click rates", "click rates within tests", "cancer rates"]
)
def test_real_tables_beat_the_textbook_estimator(name, accuracy):
    case, target = importlib.import_module("replication").CASES[name]
    print(f"{name}: {(ratio := case()):.3f}")
    assert ratio <= target


@pytest.mark.slow
@pytest.mark.parametrize("name", ["trials", "exposure"])
def test_intervals_cover_and_probabilities_are_calibrated(name):
    rng, covered, claimed, is_above = np.random.default_rng(4), [], [], []
    priors = [
        stats.beta(2, 60),
        stats.beta(40, 120),
        stats.beta(0.4, 2),
        stats.loguniform(1e-3, 0.3),
    ]
    for prior in priors * 4:
        sizes, rates = np.ceil(rng.lognormal(4, 1.2, 500)).astype(int), prior.rvs(500, rng)
        counts = rng.binomial(sizes, rates) if name == "trials" else rng.poisson(sizes * rates)
        table = skeb.shrink_counts(counts, **{name: sizes})
        covered += list((table.lower <= rates) & (rates <= table.upper))
        claimed += list(table.prob_above_overall)
        is_above += list(rates > counts.sum() / sizes.sum())
    print(f"coverage with {name}: {np.mean(covered):.3f}")
    assert np.mean(covered) > 0.93
    bands = pd.Series(np.subtract(is_above, claimed)).groupby(np.digitize(claimed, [0.1, 0.5, 0.9]))
    assert bands.mean().abs().max() < 0.04
