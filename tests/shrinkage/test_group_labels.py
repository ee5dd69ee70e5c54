import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skeb import CovariateShrinker, NormalPrior, RelevanceShrinker, SiblingShrinker
from skeb.exceptions import DataWarning

GROUP = np.arange(240) % 3
VALUES = np.random.default_rng(0).normal(2.0 * GROUP, 1.5)
DAYS = pd.Series(pd.to_datetime(["2021-03-27", "2021-03-28", "2021-10-31"])[GROUP])
SPANS = DAYS - DAYS[0]
IDS = 2**60 + GROUP


def frame(labels):
    return pd.DataFrame({"x": VALUES, "g": labels})


def polars(labels, dtype=None):
    pl = pytest.importorskip("polars")
    return pl.DataFrame({"x": VALUES, "g": pl.Series(labels, dtype=dtype and dtype(pl))})


def arrow(labels):
    pa = pytest.importorskip("pyarrow")
    return pa.table({"x": VALUES, "g": pa.array(labels)})


def cells(labels):
    return np.c_[VALUES.astype(object), np.fromiter(labels, object)]


def with_gap(labels):
    return [None, *(int(label) for label in labels[1:])]


def by_group(first=0):
    """Fit each group on its own, leaving out the rows before ``first``."""
    expected = np.full((len(GROUP), 1), np.nan)
    for group in range(3):
        rows = (group == GROUP) & (np.arange(len(GROUP)) >= first)
        expected[rows] = NormalPrior().fit_transform(VALUES[rows, None])
    return expected


def shrinker():
    return SiblingShrinker(marginal=NormalPrior())


ZONED = DAYS.dt.tz_localize("Europe/Paris")
SAME_LABELS = {
    "dates": [
        *(lambda unit=unit: frame(DAYS.dt.as_unit(unit)) for unit in ("s", "ms", "us", "ns")),
        lambda: frame(DAYS.dt.date),
        lambda: frame(DAYS.dt.as_unit("ns").astype("category")),
        lambda: frame(pd.Series(list(DAYS.to_numpy("M8[D]").astype("M8[h]")), dtype=object)),
        lambda: polars(DAYS.to_numpy("M8[ns]")),
        lambda: polars(list(DAYS.dt.date)),
        lambda: arrow(list(DAYS.dt.date)),
    ],
    "zoned": [
        lambda: frame(ZONED),
        lambda: frame(ZONED.dt.tz_convert("Asia/Tokyo").dt.as_unit("s")),
        lambda: polars([day.to_pydatetime() for day in ZONED.dt.tz_convert("UTC")]),
        lambda: arrow(ZONED),
    ],
    "durations": [
        *(lambda unit=unit: frame(SPANS.dt.as_unit(unit)) for unit in ("s", "ns")),
        lambda: polars(SPANS.to_numpy("m8[ns]")),
        lambda: polars([span.to_pytimedelta() for span in SPANS]),
    ],
    "periods": [
        lambda: frame(DAYS.dt.to_period("D")),
        lambda: frame(DAYS.dt.to_period("D").astype("category")),
    ],
    "nanoseconds apart": [
        lambda: frame(IDS.astype("M8[ns]")),
        lambda: polars(IDS.astype("M8[ns]")),
    ],
    "times": [
        lambda: frame([datetime.time(hour) for hour in GROUP]),
        lambda: polars([datetime.time(hour) for hour in GROUP]),
    ],
    "large integers": [
        lambda: frame(IDS),
        lambda: frame(IDS.astype("uint64")),
        lambda: frame([Decimal(int(label)) for label in IDS]),
        lambda: polars(IDS),
    ],
}


@pytest.mark.parametrize(
    ("kind", "place"), [(kind, k) for kind, own in SAME_LABELS.items() for k in range(len(own))]
)
def test_a_label_means_the_same_in_any_container_and_unit(kind, place):
    first, other = SAME_LABELS[kind][0](), SAME_LABELS[kind][place]()
    for fitted, given in ((first, other), (other, first), (other, other)):
        assert_allclose(shrinker().fit(fitted).transform(given), by_group())


def test_numpy_cells_and_rows_keep_their_dates():
    fit = shrinker().fit(cells(DAYS.to_numpy("M8[ns]")))
    for labels in (DAYS.to_numpy("M8[ns]").astype("M8[D]"), DAYS.dt.date, DAYS):
        assert_allclose(fit.transform(cells(labels)), by_group())
        assert_allclose(fit.transform(list(zip(VALUES, labels, strict=True))), by_group())


@pytest.mark.parametrize(
    "table",
    [
        lambda: frame(pd.array(with_gap(IDS), "Int64")),
        lambda: frame(pd.array(with_gap(IDS.astype("uint64") + np.uint64(2**63)), "UInt64")),
        lambda: frame(pd.Series(with_gap(IDS), dtype=object)),
        lambda: frame(pd.Categorical(pd.array(with_gap(IDS), "Int64"))),
        lambda: polars(with_gap(IDS)),
        lambda: polars(with_gap(IDS), lambda pl: pl.Int128),
        lambda: arrow(with_gap(IDS)),
        lambda: arrow(with_gap(IDS)).to_pandas(types_mapper=pd.ArrowDtype),
        lambda: cells(with_gap(IDS)),
        lambda: list(zip(VALUES, [np.nan, *with_gap(IDS)[1:]], strict=True)),
        lambda: frame(DAYS.mask(DAYS.index == 0)),
        lambda: frame(ZONED.mask(DAYS.index == 0)),
        lambda: frame(DAYS.mask(DAYS.index == 0).dt.to_period("D")),
        lambda: polars([None, *DAYS.dt.date[1:]]),
    ],
)
def test_a_missing_label_is_missing_and_merges_no_others(table):
    fit = shrinker().fit(table())
    assert len(fit.groups_) == 3
    assert_allclose(fit.transform(table()), by_group(first=1))


def test_groups_are_listed_in_order_whatever_the_order_of_the_rows():
    assert_array_equal(shrinker().fit(frame(DAYS)[::-1]).groups_, DAYS[:3])
    assert_array_equal(shrinker().fit(frame(IDS)[::-1]).groups_, IDS[:3])


@pytest.mark.parametrize(
    "X", [np.c_[VALUES, IDS], frame(IDS * 1.0), frame((2**25 + GROUP).astype("float32"))]
)
def test_labels_that_have_lost_their_digits_are_reported(X):
    with pytest.warns(DataWarning, match="may have merged"):
        fit = shrinker().fit(X)
    with pytest.warns(DataWarning, match="may have merged"):
        fit.transform(X)


@pytest.mark.parametrize(
    "estimator",
    [
        CovariateShrinker(marginal=NormalPrior()),
        RelevanceShrinker(marginal=NormalPrior()),
        SiblingShrinker(window=0.5, marginal=NormalPrior()),
    ],
    ids=repr,
)
def test_a_numeric_covariate_that_merges_as_floats_is_reported(estimator):
    with pytest.warns(DataWarning, match="3 distinct values.*only 1 apart"):
        estimator.fit(frame(IDS))
    estimator.fit(frame(2**60 + 10**12 * GROUP))


@pytest.mark.parametrize(
    ("seen", "given"),
    [
        (DAYS, DAYS.astype(str)),
        (DAYS, DAYS.dt.tz_localize("Asia/Tokyo")),
        (DAYS, DAYS.dt.to_period("D")),
        (DAYS.dt.to_period("D"), DAYS.dt.to_period("M")),
        (GROUP, GROUP.astype(str)),
    ],
)
def test_labels_of_another_type_are_reported(seen, given):
    fit = shrinker().fit(frame(seen))
    with pytest.warns(DataWarning, match="those seen in fit were"):
        result = fit.transform(frame(given))
    assert_allclose(result, NormalPrior().fit_transform(VALUES[:, None]))


def test_fractions_match_across_precisions():
    double = frame((GROUP + 1) / 10)
    single = double.astype({"g": "f4"})
    for fitted, given in ((double, single), (single, double), (double, single.astype(float))):
        assert_allclose(shrinker().fit(fitted).transform(given), by_group())
    assert_allclose(shrinker().fit(double).transform(double.astype("f4")), by_group(), atol=1e-5)


def test_a_table_with_no_known_label_is_reported():
    close, words = frame(0.1 + 1e-12 * GROUP), np.array(["a", "b", "c"])[GROUP]
    pooled = NormalPrior().fit_transform(VALUES[:, None])
    for seen, given in ((close, close.astype({"g": "f4"})), (frame(words), frame(words[0] * 2))):
        fit = shrinker().fit(seen)
        assert_allclose(fit.transform(seen), by_group())
        with pytest.warns(DataWarning, match="No group label was seen in fit"):
            assert_allclose(fit.transform(given), pooled)
        assert_allclose(fit.transform(given[:1]), pooled[:1])


@pytest.mark.parametrize("blank", ["", " \t"])
@pytest.mark.parametrize("labels", [GROUP.astype(str), GROUP], ids=["text", "numbers"])
def test_a_blank_label_is_missing(blank, labels):
    X = frame([blank, *labels[1:].tolist()])
    fit = shrinker().fit(X)
    assert len(fit.groups_) == 3
    assert_allclose(fit.transform(X), by_group(first=1))
    assert np.isnan(fit.transform(X[:1])).all()
