"""However the numbers are held, the result is that of clean floats."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

import skeb
from skeb.families import Normal

pytestmark = pytest.mark.filterwarnings("ignore:The centre of the data")

rng = np.random.default_rng(0)
CLEAN = pd.DataFrame({"x": rng.normal(0, 9, 200).round(), "se": rng.integers(2, 9, 200) * 1.0})
CLEAN.loc[3, "x"] = np.nan


def as_text(table):
    return table.map(lambda value: " " if np.isnan(value) else f" {value:g}")


HOLDERS = {
    "nullable": lambda t: t.astype("Float64"),
    "nullable integers": lambda t: t.astype("Int16"),
    "arrow": lambda t: t.astype("Int64").astype("int64[pyarrow]"),
    "float32": lambda t: t.astype("float32"),
    "objects": lambda t: t.astype("Int64").astype(object),
    "decimals": lambda t: t.map(lambda value: None if np.isnan(value) else Decimal(value)),
    "text": as_text,
    "arrow text": lambda t: t.astype("Int64").astype("string[pyarrow]"),
    "categories": lambda t: t.astype("category"),
    "repeated index": lambda t: t.set_axis(np.arange(200) // 3),
    "two-level index": lambda t: t.set_axis(pd.MultiIndex.from_product([["b", "a"], range(100)])),
    "polars": lambda t: pl.from_pandas(t.astype("Int64")),
    "polars text": lambda t: pl.from_pandas(t.astype("Int64")).cast(pl.String),
}
FAMILY = Normal(sd_column="se")
ESTIMATORS = [
    skeb.TweedieShrinker(skeb.NormalPrior(), FAMILY),
    skeb.LocalFdr(marginal=skeb.NormalPrior(), family=FAMILY),
    skeb.SiblingShrinker("se", 3, skeb.NormalPrior()),
]


@pytest.mark.parametrize("holder", HOLDERS)
def test_the_same_numbers_with_index_and_names_kept(holder):
    X = HOLDERS[holder](CLEAN)
    for estimator in ESTIMATORS:
        result = clone(estimator).set_output(transform="pandas").fit_transform(X)
        assert_array_equal(result, clone(estimator).fit_transform(CLEAN))
        assert list(result) == ["x"] and result.index.equals(getattr(X, "index", CLEAN.index))
    table = skeb.shrink(X["x"], X["se"], marginal=skeb.NormalPrior())
    assert_array_equal(table, skeb.shrink(CLEAN.x, CLEAN.se, marginal=skeb.NormalPrior()))
    assert table.index.equals(result.index)


@pytest.mark.parametrize("holder", HOLDERS)
def test_screens_read_the_same_containers(holder):
    wide = pd.DataFrame(np.random.default_rng(0).integers(9, size=(200, 60))).add_prefix("f") * 1.0
    X, y = HOLDERS[holder](wide), wide.f0.to_numpy() > 4
    for screen in (skeb.SelectLocalFdr(), skeb.InteractionScreen()):
        assert_array_equal(clone(screen).fit(X, y).scores_, clone(screen).fit(wide, y).scores_)
        assert clone(screen).fit(X, y).get_feature_names_out()[0] == "f0"
        assert_array_equal(
            np.asarray(clone(screen).fit_transform(X, y), float),
            clone(screen).fit_transform(wide, y),
        )


def test_masked_entries_and_none_are_missing():
    masked = np.ma.masked_equal(CLEAN.x.fillna(999).to_numpy(), 999)
    listed = [None if np.isnan(value) else value for value in CLEAN.x]
    for estimates in (masked, listed):
        assert_array_equal(skeb.shrink(estimates, 5), skeb.shrink(CLEAN.x, 5))


@pytest.mark.parametrize("text", ["1,5", "<0.001", "1_000", "n/a"])
def test_text_is_located(text):
    X = as_text(CLEAN).set_axis([f"gene{i}" for i in range(200)])
    X.loc["gene7", "se"] = text
    message = rf"column 'se', row 7 \(index gene7\) is '{text}'"
    for call in (
        lambda: ESTIMATORS[0].fit(X),
        lambda: skeb.shrink(X.x, X.se),
        lambda: skeb.SelectLocalFdr().fit(X, np.arange(200) % 2),
        lambda: skeb.PosteriorScores().fit(X),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_dates_are_not_numbers():
    with pytest.raises(ValueError, match="column 'day' holds datetime"):
        skeb.NormalPrior().fit(CLEAN.assign(day=pd.Timestamp("2020-01-01")))


def test_rows_are_never_paired_against_their_labels():
    other = CLEAN.se[::-1]
    with pytest.raises(ValueError, match="indexes of X and sample_weight"):
        skeb.NormalPrior().fit(CLEAN, sample_weight=other)
    with pytest.raises(ValueError, match="indexes of X and y"):
        skeb.SelectLocalFdr().fit(CLEAN, other)


def test_a_posterior_does_not_follow_later_changes_to_x():
    X = CLEAN.to_numpy().copy()
    posterior = skeb.NormalPrior().fit(X).posterior(X)
    before = posterior.mean()
    X[:] = 0
    assert_array_equal(posterior.mean(), before)


def test_a_failed_fit_leaves_the_last_one_whole():
    fit = skeb.NormalPrior().fit(CLEAN)
    before = fit.transform(CLEAN)
    with pytest.raises(ValueError, match="no case to learn from"):
        fit.fit(np.full((9, 3), np.nan))
    assert_array_equal(fit.transform(CLEAN), before)


@pytest.mark.parametrize(
    "estimator",
    [
        skeb.NPMLEPrior(grid=10**9),
        skeb.GModelPrior(grid=range(10**9)),
        skeb.LindseyDensity(bins=10**10),
        skeb.BootstrapPrior(n_boot=10**9),
    ],
    ids=repr,
)
def test_absurd_sizes_are_refused_before_allocating(estimator):
    with pytest.raises(ValueError, match="above the limit of"):
        estimator.fit(CLEAN)
