"""However the numbers are held, the result is that of clean floats."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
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
    "typeset": lambda t: as_text(t).map(lambda text: text.replace("-", "\N{MINUS SIGN}")),
    "arrow text": lambda t: t.astype("Int64").astype("string[pyarrow]"),
    "categories": lambda t: t.astype("category"),
    "repeated index": lambda t: t.set_axis(np.arange(200) // 3),
    "two-level index": lambda t: t.set_axis(pd.MultiIndex.from_product([["b", "a"], range(100)])),
    "polars": lambda t: pl.from_pandas(t.astype("Int64")),
    "polars text": lambda t: pl.from_pandas(t.astype("Int64")).cast(pl.String),
    "arrow table": lambda t: pa.table(t.astype("Int64")),
    "arrow batch": lambda t: pa.RecordBatch.from_pandas(t),
    "arrow dictionaries": lambda t: pa.table(t.astype("category")),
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


@pytest.mark.thorough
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


@pytest.mark.parametrize("kind", [float, int, str, object])
def test_a_mask_hides_any_type_of_value(kind):
    values = CLEAN.fillna(999).to_numpy(int).astype(kind)
    if kind in (str, object):
        values[3, 0] = "n/a"
    masked = np.ma.masked_array(values, CLEAN.isna())
    prior = skeb.NormalPrior(Normal(sd_column=1))
    for X in (masked, list(masked)):
        assert_array_equal(prior.fit_transform(X), prior.fit_transform(CLEAN))


@pytest.mark.parametrize("library", ["xarray", "dask.dataframe", "pyarrow"])
def test_other_libraries_labels_reach_the_result(library):
    module, X = pytest.importorskip(library), CLEAN.set_axis([f"g{i:03}" for i in range(200)])
    held = {
        "xarray": lambda: module.DataArray(X),
        "dask.dataframe": lambda: module.from_pandas(X, 3),
        "pyarrow": lambda: module.table(X),
    }[library]()
    fit = clone(ESTIMATORS[0]).fit(held)
    table = fit.posterior(held).to_frame()
    assert list(fit.get_feature_names_out()) == ["x"] and list(table.index) == list(X.index)
    assert_array_equal(table, clone(fit).fit(X).posterior(X).to_frame())


def test_large_group_labels_survive_an_arrow_null():
    labels = pa.array([2**60, 2**60 + 1] * 99 + [None] * 2)
    X = pa.table({"x": CLEAN.x, "group": labels})
    fit = skeb.SiblingShrinker("group", marginal=skeb.NormalPrior()).fit(X)
    assert list(fit.groups_) == [2**60, 2**60 + 1]


@pytest.mark.parametrize(
    "call",
    [
        lambda lazy: skeb.NormalPrior().fit(lazy),
        lambda lazy: skeb.NormalPrior().fit(CLEAN).transform(lazy),
        lambda lazy: skeb.NormalPrior().fit(CLEAN, sample_weight=lazy),
        lambda lazy: skeb.shrink(lazy),
        lambda lazy: skeb.shrink(CLEAN.x, lazy),
        lambda lazy: skeb.SelectLocalFdr().fit(lazy, np.arange(200) % 2),
        lambda lazy: skeb.PosteriorScores().fit(lazy),
        lambda lazy: skeb.fdr.t_to_z(lazy, 5),
    ],
)
def test_a_lazy_frame_is_named(call):
    with pytest.raises(ValueError, match=r"LazyFrame.*collect\(\)"):
        call(pl.from_pandas(CLEAN[["se"]]).lazy())


@pytest.mark.parametrize("X", [CLEAN.to_dict("list"), CLEAN.to_records()], ids=["dict", "records"])
def test_containers_that_are_not_read_point_to_pandas(X):
    with pytest.raises(ValueError, match="DataFrame"):
        skeb.NormalPrior().fit(X)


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


@pytest.mark.parametrize(
    "column",
    [
        pd.Series(pd.date_range("2020", periods=9, tz="UTC")),
        pd.Series(pd.period_range("2020", periods=9)),
        pd.Series([np.timedelta64(k, "ns") for k in range(9)], dtype=object),
        np.ma.masked_array(np.arange(9).astype("M8[D]"), np.arange(9) == 0),
        np.ma.masked_array(np.arange(9) + 1j, np.arange(9) == 0),
        np.array([np.complex128(1j)] * 9, object),
        pa.array(np.arange(9).astype("M8[D]")),
    ],
)
def test_no_wrapping_makes_a_number_of_a_date_or_a_complex_value(column):
    with pytest.raises(ValueError, match=r"column 'estimates'.*Convert"):
        skeb.shrink(column)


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
