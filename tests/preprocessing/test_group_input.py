"""What shrink_groups reads, refuses and warns of."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skeb import shrink_groups
from skeb.exceptions import DataWarning, FallbackWarning

RNG = np.random.default_rng(0)
CODES = RNG.integers(12, size=120)
VALUES = RNG.normal(CODES / 4)
NAMES = np.array([f"g{code:02}" for code in CODES])
PLAIN = shrink_groups(VALUES, CODES)


def assert_same_numbers(table, expected=PLAIN):
    np.testing.assert_allclose(table.to_numpy(), expected.to_numpy(), rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize(
    "labels",
    [
        pd.Series(CODES, dtype="Int64"),
        pd.Series(CODES + 2**60),
        pd.Series(NAMES),
        pd.Series(pd.Categorical(NAMES, ["unused", *sorted(set(NAMES), reverse=True)])),
        pd.Series(pd.to_datetime(CODES, unit="D", utc=True)),
        pd.Series(pd.cut(CODES, 12)),
        pd.Series(CODES % 2 == 0),
        pd.Series([(code // 4, code % 4) for code in CODES]),
    ],
    ids=lambda labels: str(labels.dtype)[:9],
)
def test_the_table_lines_up_with_groupby(labels):
    table = shrink_groups(pd.Series(VALUES), labels.rename("unit"))
    expected = pd.Series(VALUES).groupby(labels.rename("unit"), observed=True).agg(["mean", "size"])
    assert (
        " ".join(table) == "estimate posterior_mean posterior_sd lower upper prob_above_overall n"
    )
    pd.testing.assert_series_equal(table.estimate, expected["mean"], check_names=False)
    assert table.index.name == "unit" and table.n.tolist() == expected["size"].tolist()


def test_several_columns_make_a_group_of_each_combination():
    frame = pd.DataFrame({"town": CODES // 4, "shop": np.array(list("abcd"))[CODES % 4]})
    index = frame.groupby(["town", "shop"]).size().index
    for groups in frame, [frame.town, frame.shop], pd.MultiIndex.from_frame(frame):
        pd.testing.assert_frame_equal(shrink_groups(VALUES, groups), PLAIN.set_axis(index))
    assert shrink_groups(VALUES, frame.to_numpy().tolist()).index.tolist() == index.tolist()


def test_lists_and_masked_arrays_are_read():
    assert_same_numbers(shrink_groups(VALUES.tolist(), NAMES.tolist()))
    masked = np.ma.masked_array(np.r_[VALUES, 99], np.arange(121) == 120)
    assert_same_numbers(shrink_groups(masked, np.r_[CODES, 3]))


def test_polars_keeps_large_labels_apart_beside_a_null():
    polars = pytest.importorskip("polars")
    labels = polars.Series("id", [*(CODES + 2**60).tolist(), None])
    table = shrink_groups(polars.Series([*VALUES, None]), labels)
    assert_same_numbers(table)
    assert table.index.name == "id" and table.index[1] == 2**60 + 1


def test_dask_is_read():
    frame = pd.DataFrame({"y": VALUES, "g": NAMES})
    frame = pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=3)
    assert_same_numbers(shrink_groups(frame.y, frame.g))


def test_labels_of_mixed_types_keep_their_types():
    table = shrink_groups(VALUES, [code if code < 6 else f"g{code:02}" for code in CODES.tolist()])
    assert_same_numbers(table)
    assert table.index[[5, 6]].tolist() == [5, "g06"]


@pytest.mark.parametrize("twin", ["1", "a "])
def test_labels_that_look_alike_are_reported(twin):
    with pytest.warns(DataWarning, match="read as different groups"):
        assert len(shrink_groups(VALUES, [1, "a", twin] * 40)) == 3


def test_a_group_without_values_comes_back_as_nan():
    table = shrink_groups(np.r_[VALUES, np.nan, np.nan], np.r_[CODES, 0, 12])
    assert_same_numbers(table.iloc[:12])
    assert table.n[12] == 0 and table.loc[12].drop("n").isna().all()


def test_rows_without_a_label_are_left_out_and_reported():
    with pytest.warns(DataWarning, match=r"2 row\(s\) have no group label, the first at index 120"):
        assert_same_numbers(shrink_groups([*VALUES, 50, 60], [*NAMES, None, np.nan]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": np.r_[VALUES[:-1], np.inf]}, "finite.*row 119"),
        ({"values": NAMES}, "Text in place of a number.*'values', row 0"),
        ({"values": np.nan * VALUES}, "No row has both"),
        ({"groups": CODES[1:]}, "120 values but 119 rows of groups"),
        ({"groups": "school"}, "labels themselves"),
        ({"groups": {"a": 1}}, "groups is a dict"),
        ({"groups": pd.Series(CODES)[::-1]}, "indexes of values and groups"),
        ({"groups": [pd.Series(CODES), pd.Series(CODES)[::-1]]}, "indexes of"),
        ({"covariates": np.arange(12)}, "covariates has 12 row"),
        ({"covariates": pd.Series(CODES)[::-1]}, "indexes of values and covariates"),
        ({"covariates": np.where(CODES[0] == CODES, np.inf, 1)}, "infinite at index 0"),
        ({"level": 95}, "level must be"),
    ],
)
def test_impossible_input_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        shrink_groups(**{"values": pd.Series(VALUES), "groups": CODES, **arguments})


@pytest.mark.parametrize("n_pairs", [0, 2])
@pytest.mark.parametrize("values", [VALUES, VALUES.round(), VALUES > 1])
def test_groups_of_one_get_a_warning_and_wide_intervals(values, n_pairs):
    with pytest.warns(FallbackWarning, match="more than one row"):
        table = shrink_groups(values, np.r_[range(n_pairs), range(120 - n_pairs)])
    assert table.posterior_mean.std() < table.estimate.std()
    assert (table.upper - table.lower).median() > values.std()


def test_one_group_gets_the_t_interval():
    with pytest.warns(FallbackWarning, match="only one group"):
        row = shrink_groups(VALUES[:6], ["a"] * 6).loc["a"]
    expected = stats.ttest_1samp(VALUES[:6], 0).confidence_interval()
    np.testing.assert_allclose([row.lower, row.upper], expected, rtol=1e-4)


@pytest.mark.parametrize("value", [0, True, 0.1])
def test_a_constant_outcome_is_returned_with_a_warning(value):
    with pytest.warns(DataWarning, match="Every value is"):
        table = shrink_groups([value] * 120, CODES)
    assert (table[["posterior_mean", "lower", "upper"]] == value).all(axis=None)


@pytest.mark.parametrize("n_groups", [2, 5, 12])
def test_values_that_never_vary_within_a_group_are_kept(n_groups):
    with pytest.warns(DataWarning, match="never vary within a group"):
        table = shrink_groups(np.tile(CODES % n_groups / 10, 5), np.tile(CODES % n_groups, 5))
    np.testing.assert_allclose(table.posterior_mean, table.estimate, atol=1e-9)


def test_one_group_of_tied_rows_is_still_shrunk():
    row = shrink_groups(np.r_[VALUES, 5, 5], np.r_[CODES, 12, 12]).loc[12]
    assert row.posterior_mean < 4.7 and row.posterior_sd > 0.3
