"""Covariates of every kind, from every container, as the floats that a model sees."""

import datetime
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import skeb
from skeb._base.estimator import ColumnEstimator
from skeb._core import Cases, summarize
from skeb._core.reading.covariates import covariate_frame
from skeb.exceptions import DataWarning
from skeb.families import Normal

pl = pytest.importorskip("polars")
pa = pytest.importorskip("pyarrow")

NAN = np.nan


class Reader(ColumnEstimator):
    """Reads its last column as a covariate, and fits nothing."""

    _takes_any_covariate = True

    def __init__(self):
        self.family = self.n_jobs = None

    def _covariate_columns(self):
        return -1

    def _few_cases_note(self):
        return None

    def _faults_to_report(self):
        return set()

    def _fit_columns(self, columns, n_jobs):
        self._summary = columns[0].summary


def table(column):
    values = np.linspace(-3, 3, len(column))
    if isinstance(column, pl.Series):
        return pl.DataFrame({"z": values, "c": column})
    if isinstance(column, pa.Array):
        return pa.table({"z": values, "c": column})
    if isinstance(column, list):
        return [[value, cell] for value, cell in zip(values, column, strict=True)]
    return pd.DataFrame({"z": values, "c": column})


def read(column, fitted_to=None):
    reader = Reader().fit(table(column if fitted_to is None else fitted_to))
    (cases,), _ = pickle.loads(pickle.dumps(reader))._read(table(column))
    assert not np.isnan(cases.value).any()
    return cases.covariates[:, 0], reader._encoding.is_group


def objects(*cells):
    return pd.Series(cells, dtype=object)


TEXT = ["b", None, "a", "b"]
GROUPS = {
    "list": TEXT,
    "objects": objects(*TEXT),
    "blank": objects("b", " ", "a", "b"),
    "strings": pd.array(TEXT, "string"),
    "categories": pd.Categorical(TEXT, ["z", "a", "b"]),
    "numbered": pd.Categorical([7, None, 3, 7]),
    "booleans": pd.array([True, None, False, True], "boolean"),
    "boolean list": [True, None, False, True],
    "polars": pl.Series(TEXT),
    "polars categories": pl.Series(TEXT, dtype=pl.Categorical),
    "polars enum": pl.Series(TEXT, dtype=pl.Enum(["b", "a"])),
    "polars booleans": pl.Series([True, None, False, True]),
    "arrow": pa.array(TEXT),
    "arrow dictionary": pa.array([7, None, 3, 7]).dictionary_encode(),
}


@pytest.mark.parametrize("column", GROUPS.values(), ids=GROUPS)
def test_groups_are_coded_in_order(column):
    codes, is_group = read(column)
    assert_array_equal(codes, [1, NAN, 0, 1])
    assert is_group == (True,)


@pytest.mark.parametrize(
    "column",
    [
        [2, None, 5.0],
        objects(Decimal(2), pd.NA, np.int8(5)),
        objects(2, "", "5"),
        pd.array([2, None, 5], "Int64"),
        pl.Series([2, None, 5]),
        pl.Series([Decimal(2), None, Decimal(5)]),
        pa.array([2, None, 5]),
    ],
)
def test_numbers_stay_as_they_are(column):
    numbers, is_group = read(column)
    assert_array_equal(numbers, [2, NAN, 5])
    assert is_group == (False,)


MOMENTS = [datetime.datetime(2021, 3, 4, 5, 6, 7, 123000), None, datetime.datetime(1960, 1, 1)]
STAMPS = pd.Series(pd.to_datetime(MOMENTS))
IN_TOKYO = STAMPS.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
DATES = {
    "list": MOMENTS,
    "ns": STAMPS.astype("M8[ns]"),
    "ms": STAMPS.astype("M8[ms]"),
    "zone": IN_TOKYO,
    "zoned objects": IN_TOKYO.astype(object),
    "arrow-backed": IN_TOKYO.astype(pd.ArrowDtype(pa.timestamp("us", "Asia/Tokyo"))),
    "periods": STAMPS.dt.to_period("ms"),
    "polars": pl.Series(MOMENTS),
    "polars zone": pl.Series(MOMENTS).dt.replace_time_zone("UTC").dt.convert_time_zone("CET"),
    "arrow": pa.array(MOMENTS),
}


@pytest.mark.parametrize("column", DATES.values(), ids=DATES)
def test_an_instant_is_one_number(column):
    expected = [m.replace(tzinfo=datetime.timezone.utc).timestamp() if m else NAN for m in MOMENTS]
    assert_array_equal(read(column)[0], expected)


DAYS = [datetime.date(1970, 1, 3), None, datetime.date(1969, 12, 31)]
SPANS = [datetime.timedelta(2), None, datetime.timedelta(-1)]


@pytest.mark.parametrize("cells", [DAYS, SPANS])
@pytest.mark.parametrize(
    "make",
    [
        list,
        pd.Series,
        pl.Series,
        pa.array,
        lambda own: pd.arrays.ArrowExtensionArray(pa.array(own)),
    ],
)
def test_days_and_durations(make, cells):
    assert_array_equal(read(make(cells))[0], [172800, NAN, -86400])


def test_a_time_of_day_counts_from_midnight():
    assert_array_equal(read(pl.Series([datetime.time(1, 1), None]))[0], [3660, NAN])


def test_an_unseen_group_is_missing():
    assert_array_equal(read(["c", "b"], fitted_to=TEXT)[0], [NAN, 1])


@pytest.mark.parametrize("seen", [TEXT, MOMENTS, SPANS, [1.0, 2.0]])
@pytest.mark.parametrize("blank", [None, NAN, pd.NaT])
def test_a_column_with_nothing_in_it_suits_any_kind(seen, blank):
    assert np.isnan(read(pd.Series([blank] * 2), fitted_to=pd.Series(seen))[0]).all()


@pytest.mark.parametrize(
    ("seen", "given", "message"),
    [
        (MOMENTS, [1.0], "holds numbers, but in fit it held dates"),
        (MOMENTS, ["2021-03-04"], "holds labels, but in fit it held dates"),
        (MOMENTS, SPANS, "holds durations, but in fit it held dates"),
        ([1.0, 2.0], MOMENTS, "holds dates, but in fit it held numbers"),
        ([1.0, 2.0], TEXT, "Text in place of a number"),
        ([1.0, "n/a"], [1.0], "mixes cells like 1.0 and 'n/a'"),
        ([1.0, np.inf], [1.0], "infinite"),
    ],
)
def test_a_wrong_kind_is_refused(seen, given, message):
    with pytest.raises(ValueError, match=message):
        read(given, fitted_to=seen)


def test_a_doubtful_change_of_kind_warns():
    with pytest.warns(DataWarning, match="labels are numbers, but those seen in fit were text"):
        read([1, 2], fitted_to=TEXT)
    with pytest.warns(DataWarning, match="taken for UTC"):
        read(STAMPS, fitted_to=IN_TOKYO)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([f"{k / 7:.2f}" for k in range(60)] + ["n/a"], "to_numeric"),
        ([f"{k},5 %" for k in range(60)] * 3, "to_numeric"),
        (list(pd.date_range("2020", periods=60).strftime("%Y-%m-%d")), "to_datetime"),
        (list(pd.date_range("2020", periods=60).strftime("%d.%m.%Y %H:%M")), "to_datetime"),
        (list(pd.date_range("2020", periods=60).strftime("%b %d, %Y")), "to_datetime"),
        ([f"gene{k}" for k in range(60)], "60 groups for 60 cases"),
    ],
)
def test_text_that_is_not_groups_warns(labels, message):
    with pytest.warns(DataWarning, match=message):
        read(labels)


@pytest.mark.parametrize("numbers", [[0.5, 1.5, 0.5], list(range(60))])
def test_text_that_spells_quantities_is_read_as_numbers(numbers):
    column, is_group = read(list(map(str, numbers)))
    assert_array_equal(column, numbers)
    assert is_group == (False,)


def test_labels_that_differ_only_in_spaces_warn():
    for given, seen in (["a", "a "], None), (["b", "a "], TEXT):
        with pytest.warns(DataWarning, match=r"labels 'a ?' and 'a ?'.*strip"):
            read(given, fitted_to=seen)


def test_a_covariate_that_no_case_has_warns():
    with pytest.warns(DataWarning, match="missing for every case"):
        assert np.isnan(read([None, None])[0]).all()


def test_numbered_groups_of_a_few_cases_do_not_warn():
    assert len(set(read([str(k) for k in range(60)] * 3)[0])) == 60


def test_a_fit_stored_without_an_encoding_takes_only_numbers():
    reader = Reader().fit(table([1.0, 2.0]))
    del reader._encoding
    assert_array_equal(reader._read(table([NAN, "2"]))[0][0].value, [NAN, 3])


def test_a_summary_joins_rows_that_lack_the_same_covariates():
    rng = np.random.default_rng(0)
    rows = rng.choice([0.0, -0.0, 1.0, NAN], (400, 3))
    rows[:, 0] = rng.integers(0, 2, 400)
    expected = pd.DataFrame(rows + 0.0).groupby([2, 1, 0], dropna=False).size()
    summaries = [
        summarize(Cases(own[:, 0], covariates=own[:, 1:]), Normal()) for own in (rows, rows[::-1])
    ]
    assert_array_equal(summaries[0].weight, expected)
    assert summaries[0].covariates.tobytes() == summaries[1].covariates.tobytes()


@pytest.mark.parametrize(
    "covariates",
    [
        [[1.5, "b"], [2.5, "a"]],
        np.array([[1.5, "b"], [2.5, "a"]], object),
        pd.DataFrame([[1.5, "b"], [2.5, "a"]], ["x", "y"], ["se", "se"]),
        pl.DataFrame({"se": [1.5, 2.5], "se_": ["b", "a"]}),
        pa.table({"n": [1.5, 2.5], "g": ["b", "a"]}),
    ],
)
def test_a_function_takes_any_table(covariates):
    data = pd.Series([0.0, 1.0], ["x", "y"])
    frame = covariate_frame(covariates, data, data.index, taken=["se"])
    assert frame.to_numpy().tolist() == [[1.5, "b"], [2.5, "a"]]
    assert list(frame.index) == ["x", "y"]
    assert len({"se", *frame.columns}) == 3
    assert all(isinstance(label, str) for label in frame.columns)


@pytest.mark.parametrize(
    "column",
    [
        pd.Categorical([2, 1]),
        pd.CategoricalIndex([2, 1]),
        pd.Series([2, 1], dtype="category"),
        pl.Series(["2", "1"], dtype=pl.Categorical),
        pa.array([2, 1]).dictionary_encode(),
    ],
)
def test_a_function_keeps_a_column_categorical(column):
    assert covariate_frame(column, [0, 0], pd.RangeIndex(2)).dtypes.iloc[0] == "category"


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ("age", "Give the covariates themselves"),
        (["age", "site"], r"2 row\(s\) and 1 column\(s\), but estimates has 3"),
        ({"age": [1, 2, 3]}, "is a dict"),
        (pd.Series([1, 2, 3], list("cba")), r"covariates.loc\[estimates.index\]"),
        (pl.LazyFrame({"age": [1, 2, 3]}), "collect"),
    ],
)
def test_shrink_refuses_covariates_that_do_not_pair(covariates, message):
    with pytest.raises(ValueError, match=message):
        skeb.shrink(pd.Series([0.0, 1.0, 2.0], list("abc")), covariates=covariates)


def test_shrink_is_the_estimator():
    rng = np.random.default_rng(0)
    dose = pd.Series(rng.uniform(0, 6, 300), np.arange(300) // 2 + 5, name="se")
    se = rng.uniform(0.5, 2, 300)
    X = pd.DataFrame({"x": rng.normal(dose, se), "error": se, "dose": dose})
    shrinker = skeb.CovariateShrinker("dose", None, skeb.NormalPrior(), Normal(sd_column="error"))
    result = skeb.shrink(X.x.to_numpy(), se, marginal=skeb.NormalPrior(), covariates=dose)
    pd.testing.assert_frame_equal(result, shrinker.fit(X).posterior(X).to_frame())
    with pytest.raises(ValueError, match="indexes of se and covariates"):
        skeb.shrink(X.x.to_numpy(), X.error[::-1], covariates=dose)
