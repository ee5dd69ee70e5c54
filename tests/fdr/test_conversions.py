from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skeb._numerics.tails import chi2_from_log_sf, log_chi2_sf
from skeb.exceptions import DataWarning
from skeb.fdr import chi2_to_z, f_to_z, p_to_z, t_to_z


def test_ordinary_values_match_scipy():
    x = np.array([0.01, 0.7, 3, 25])
    assert_allclose(t_to_z(-x, 9), -stats.norm.isf(stats.t.sf(x, 9)))
    assert_allclose(f_to_z(x, 3, [5, 9, 20, 50]), stats.norm.isf(stats.f.sf(x, 3, [5, 9, 20, 50])))
    assert_allclose(chi2_to_z(x, 4), stats.norm.isf(stats.chi2.sf(x, 4)))
    assert_allclose(p_to_z(x / 30), stats.norm.isf(x / 30))
    assert t_to_z(0.0, 5) == 0 and t_to_z(2.0, np.inf) == pytest.approx(2)


def test_far_tails_match_closed_forms():
    x = np.array([1e3, 1e6, 1e100])

    def log_tail(z):
        return special.log_ndtr(-z)

    assert_allclose(log_tail(chi2_to_z(2 * x, 4)), np.log1p(x) - x)
    assert_allclose(log_tail(f_to_z(x, 2, 400)), -200 * np.log1p(x / 200))
    assert_allclose(log_tail(t_to_z(1e200, 2)), -np.log(2) - 400 * np.log(10))
    assert_allclose(t_to_z([50, 300], 1e10), [50, 300], rtol=1e-5)
    assert_allclose(chi2_from_log_sf(log_chi2_sf(x, np.array(7.0)), 7), x)
    assert np.isfinite(
        [
            t_to_z(-np.inf, 3),
            f_to_z(0, 2, 3),
            f_to_z(np.inf, 2, 3),
            chi2_to_z(np.inf, 1),
            chi2_to_z(0, 1),
        ]
    ).all()


def test_a_series_keeps_its_index_and_its_gaps():
    z = t_to_z(pd.Series([1, None], ["a", "b"], dtype="Float64", name="t"), 10)
    assert z.name == "t" and z.isna().to_dict() == {"a": False, "b": True}


def test_p_values_that_lost_information_are_finite_and_reported():
    with pytest.warns(DataWarning, match="1 p-value.*exactly 0"):
        z = p_to_z([0, 1e-300, 0.5])
    assert 39 > z[0] > z[1] > 37
    with pytest.warns(DataWarning, match="2 p-value.*are 1"):
        z = p_to_z([1, 1 + 1e-12, *np.linspace(0.01, 0.99, 98)])
    assert z[0] == z[1] == pytest.approx(stats.norm.ppf(0.005))
    assert p_to_z(1 + 1e-12, sign=1) == 0
    with pytest.warns(DataWarning, match="filtered"):
        p_to_z(np.linspace(0.001, 0.39, 100))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: p_to_z([0.1, 1.2]), "row 1 is 1.2"),
        (lambda: p_to_z(["0.1", "<0.001"]), "column 'p', row 1 is '<0.001'"),
        (lambda: chi2_to_z(-1, 2), "between 0 and"),
        (lambda: t_to_z(1, 0), "df must"),
    ],
)
def test_impossible_values(call, message):
    with pytest.raises(ValueError, match=message):
        call()


CONVERSIONS = [t_to_z, chi2_to_z, lambda f, df: f_to_z(f, 3, df), lambda f, df: f_to_z(f, df, 30)]
CONVERSIONS += [lambda x, y: p_to_z(x / 10, [v - 5 for v in y] if type(y) is list else y - 5)]
each_conversion = pytest.mark.parametrize("convert", CONVERSIONS)
TABLE = pd.DataFrame([[1.0, 2], [3, 4], [5, 6]], list("xyz"), list("ab"))
OTHER = pd.DataFrame([[2.0, 9], [8, 3], [4, 7]], list("xyz"), list("ab"))


def cell_by_cell(convert, first, second):
    return np.vectorize(convert)(np.asarray(first), np.asarray(second))


@each_conversion
def test_a_column_and_a_vector_pair_up(convert):
    expected = cell_by_cell(convert, TABLE.a, OTHER.b)
    for first in (TABLE.a, TABLE[["a"]], TABLE.a.to_numpy(), TABLE[["a"]].to_numpy()):
        for second in (OTHER.b, OTHER[["b"]], list(OTHER.b), OTHER[["b"]].to_numpy()):
            assert_allclose(convert(first, second), expected.reshape(first.shape))


def test_the_two_degrees_of_freedom_pair_up_with_each_other():
    assert f_to_z(2.0, OTHER[["a"]].to_numpy(), list(OTHER.b)).shape == (3, 1)
    with pytest.raises(ValueError, match="indexes of dfn and dfd"):
        f_to_z([1, 2, 3], OTHER.a, OTHER.b[::-1])


@each_conversion
def test_tables_pair_by_label(convert):
    expected = cell_by_cell(convert, TABLE, OTHER)
    for other in (OTHER[["b", "a"]], OTHER.assign(c=1)[["c", "b", "a"]], OTHER.add_prefix("df_")):
        assert_allclose(convert(TABLE, other), expected)
    assert_allclose(convert(TABLE, OTHER.a), cell_by_cell(convert, TABLE, OTHER[["a"]]))
    assert_allclose(convert(TABLE, OTHER.loc["x"][::-1]), cell_by_cell(convert, TABLE, OTHER[:1]))
    square = TABLE[:2]
    assert_allclose(convert(square, OTHER.a[:2]), cell_by_cell(convert, square, OTHER[["a"]][:2]))


@each_conversion
@pytest.mark.parametrize(
    ("other", "message"),
    [
        (OTHER.set_axis(["b", "c"], axis=1), "share only some labels"),
        (OTHER[::-1], "do not match"),
        (OTHER.a[::-1], "do not match"),
        ([6, 7, 8], r"shape \(3, 2\).*shape \(3,\)"),
    ],
)
def test_what_cannot_be_paired_is_refused(convert, other, message):
    with pytest.raises(ValueError, match=message):
        convert(TABLE, other)


@each_conversion
def test_xarray_pairs_by_dimension_and_label(convert):
    xarray = pytest.importorskip("xarray")
    first, second = (xarray.DataArray(table, dims=["gene", "tissue"]) for table in (TABLE, OTHER))
    assert_allclose(convert(first, second[::-1, ::-1].T), cell_by_cell(convert, TABLE, OTHER))
    assert_allclose(convert(first, second[::-1, 0]), cell_by_cell(convert, TABLE, OTHER[["a"]]))
    assert_allclose(convert(TABLE, second[:, ::-1]), cell_by_cell(convert, TABLE, OTHER))
    for statistics, other in [(first, second[:2]), (TABLE.a, second[::-1, 0])]:
        with pytest.raises(ValueError, match="do not match"):
            convert(statistics, other)


@each_conversion
def test_polars_columns_pair_by_label(convert):
    polars = pytest.importorskip("polars")
    first, second = (polars.DataFrame(table.to_dict("list")) for table in (TABLE, OTHER))
    assert_allclose(convert(first, second["b", "a"]), cell_by_cell(convert, TABLE, OTHER))


@each_conversion
def test_masked_cells_are_missing(convert):
    first = np.ma.masked_equal([[1], [-99], [5]], -99)
    z = convert(first, np.ma.masked_equal([8, 8, -99], -99))
    assert_allclose(z, [[convert(1, 8)], [np.nan], [np.nan]])


@pytest.mark.parametrize(
    "wrap",
    [
        list,
        pd.Series,
        pd.DataFrame,
        lambda cells: np.array(cells, "S"),
        lambda cells: np.ma.masked_array(cells, [0, 0, 0, 0]),
        lambda cells: [Decimal(cell) for cell in cells],
    ],
)
def test_text_keeps_sizes_that_floats_lose(wrap):
    p = wrap(["1e-400", " 2.5E-90000", "3e-323", "0.5"])
    logs = np.log([1, 2.5, 3, 0.5]) - np.log(10) * np.array([400, 90_000, 323, 0])
    assert_allclose(special.log_ndtr(-np.ravel(p_to_z(p))), logs)
    assert_allclose(special.log_ndtr(np.ravel(p_to_z(p, -1))), logs - np.log(2))


def test_huge_statistics_in_text_keep_their_size():
    assert_allclose(special.log_ndtr(t_to_z("-1e400", 2)), -np.log(2) - 800 * np.log(10))
    assert_allclose(special.log_ndtr(-f_to_z("1e400", 2, 2)), -400 * np.log(10))


@pytest.mark.parametrize(
    ("convert", "law"),
    [
        (p_to_z, None),
        (lambda x: chi2_to_z(x, 3), stats.chi2(3)),
        (lambda x: f_to_z(x, 2, 20), stats.f(2, 20)),
    ],
)
def test_a_crowd_near_one_points_to_the_p_scale(convert, law):
    p = np.random.default_rng(0).random(3000)
    assert np.isfinite(convert(p if law is None else law.isf(p))).all()
    p[:20] = 1 - p[:20] / 1e5
    with pytest.warns(DataWarning, match="nearer to 1.*false_discovery_rates"):
        convert(p if law is None else law.isf(p))
