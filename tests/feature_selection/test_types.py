"""Both screens read targets and features by their types."""

import datetime
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.feature_selection import f_classif

from skeb import InteractionScreen, NormalPrior, SelectLocalFdr
from skeb.exceptions import DataWarning, FallbackWarning

pytestmark = pytest.mark.filterwarnings("ignore:The centre of the data")

N = 240
rng = np.random.default_rng(0)
TWO = np.arange(N) % 2
X = rng.standard_normal((N, 60)) + np.outer(TWO, np.arange(60) == 0)
AMOUNT = (50 + 9 * X[:, 1]).round()
CODES = rng.integers(4, size=(N, 60))
MIDDLE = np.isin(CODES[:, 0], [1, 2]) ^ (rng.random(N) < 0.15)
WORDS = np.array(["ash", "elm", "fir", "oak"])


def selector(statistic="auto", k=1):
    return SelectLocalFdr(statistic, k=k, marginal=NormalPrior() if statistic == "t" else None)


def polars():
    return pytest.importorskip("polars")


def arrow():
    return pytest.importorskip("pyarrow")


def chi2_p(x, y):
    return stats.chi2_contingency(pd.crosstab(x, y), correction=False).pvalue


START = pd.Timestamp("2021-03-01", tz="Europe/Oslo")
QUANTITIES = {
    "text": lambda: [f" {value:g}" for value in AMOUNT],
    "half precision": lambda: AMOUNT.astype(np.float16),
    "nullable": lambda: pd.array(AMOUNT, "Int64"),
    "ordered": lambda: pd.Categorical(AMOUNT, ordered=True),
    "durations": lambda: pd.to_timedelta(AMOUNT, "D"),
    "nothing masked": lambda: np.ma.masked_invalid(AMOUNT),
    "polars text": lambda: polars().Series(AMOUNT.astype(str)),
    "arrow": lambda: arrow().chunked_array([AMOUNT[:9], AMOUNT[9:]]),
}


@pytest.mark.parametrize("kind", QUANTITIES)
def test_a_quantity_is_one_in_any_container(kind):
    y = QUANTITIES[kind]()
    fit = selector().fit(X, y)
    assert fit.statistic_ == "correlation"
    assert_allclose(fit.pvalues_[2:], [stats.pearsonr(x, AMOUNT).pvalue for x in X.T[2:]])
    assert_allclose(*(InteractionScreen().fit_transform(X[:, :8], own) for own in (y, AMOUNT)))


CLASSES = {
    "categories": lambda c: pd.Series(c, dtype="category"),
    "padded codes": lambda c: [f"{code:03}" for code in c],
    "batch dates": lambda c: START + pd.to_timedelta(c, "D"),
    "months": lambda c: pd.period_range("2020-01", periods=24, freq="M")[c],
    "polars": lambda c: polars().Series(c.astype(str), dtype=polars().Categorical),
    "arrow": lambda c: arrow().array(c).dictionary_encode(),
    "arrow in pandas": lambda c: pd.Series(
        pd.arrays.ArrowExtensionArray(arrow().array(c).dictionary_encode())
    ),
}


@pytest.mark.parametrize("kind", CLASSES)
def test_declared_classes_are_not_a_quantity(kind):
    classes = np.arange(N) % 24
    y = CLASSES[kind](classes)
    fit = selector().fit(X, y)
    assert fit.statistic_ == "f"
    assert_allclose(fit.pvalues_, stats.f_oneway(*(X[classes == c] for c in range(24))).pvalue)
    with pytest.raises(ValueError, match="24 classes"):
        InteractionScreen().fit(X, y)


@pytest.mark.parametrize(
    "make",
    [
        lambda: pd.Categorical.from_codes(TWO, ["low", "high"], ordered=True),
        lambda: pd.Categorical.from_codes(2 * TWO, ["low", "middle", "high"], ordered=True),
        lambda: np.array(["2", "10"])[TWO],
        lambda: np.array([2**60, 2**60 + 1], object)[TWO],
        lambda: [datetime.date(2020, 1, 1 + day) for day in TWO],
        lambda: polars().Series(["low", "high"] * (N // 2), dtype=polars().Enum(["low", "high"])),
    ],
)
def test_the_later_class_counts_as_higher(make):
    assert_allclose(selector().fit(X, make()).scores_, selector().fit(X, TWO).scores_)
    made = InteractionScreen().fit_transform(X[:, :8], make())[:, 0]
    assert stats.pearsonr(made, TWO).statistic > 0.3


def test_dates_that_seldom_repeat_and_ranks_can_be_correlated():
    dates = START + pd.to_timedelta(X[:, 1], "D")
    assert_allclose(
        selector().fit(X, dates).scores_[2:], selector().fit(X, X[:, 1]).scores_[2:], atol=1e-6
    )
    grades = pd.Categorical.from_codes(CODES[:, 0], ["poor", "fair", "good", "best"], ordered=True)
    assert_allclose(*(selector("correlation").fit(X, y).scores_ for y in (grades, CODES[:, 0])))


def with_gap(values, marker, dtype=object):
    values = np.array(values, dtype)
    values[7] = marker
    return values


@pytest.mark.parametrize("screen", [selector(), InteractionScreen()], ids=["select", "search"])
@pytest.mark.parametrize(
    "make",
    [
        lambda: with_gap(WORDS[TWO], " "),
        lambda: with_gap(WORDS[TWO], b"", "S3"),
        lambda: with_gap(WORDS[TWO], np.nan).tolist(),
        lambda: with_gap(AMOUNT.astype(str), ""),
        lambda: pd.Categorical(with_gap(WORDS[TWO], "")),
        lambda: pd.Categorical(with_gap(TWO, None), ordered=True),
        lambda: pd.array(with_gap(TWO > 0, None), "boolean"),
        lambda: with_gap(TWO, "NaT", "M8[D]"),
        lambda: np.ma.array(TWO, mask=np.arange(N) == 7),
        lambda: np.ma.array(WORDS[TWO], mask=np.arange(N) == 7),
        lambda: arrow().array(with_gap(WORDS[TWO], None)).dictionary_encode(),
        lambda: polars().Series(with_gap(WORDS[TWO], None).tolist(), dtype=polars().Categorical),
    ],
)
def test_a_missing_target_is_located(screen, make):
    with pytest.raises(ValueError, match="first in row 7"):
        screen.fit(X, make())


@pytest.mark.parametrize("screen", [selector(), InteractionScreen()], ids=["select", "search"])
def test_a_target_in_another_order_is_refused(screen):
    frame, y = pd.DataFrame(X), pd.Series(TWO)[::-1]
    for target in (y, y.to_frame()):
        with pytest.raises(ValueError, match="indexes of X and y"):
            screen.fit(frame, target)
    xarray = pytest.importorskip("xarray")
    with pytest.raises(ValueError, match="indexes of X and y"):
        screen.fit(xarray.DataArray(frame), xarray.DataArray(y))


def test_a_score_taken_for_classes_is_pointed_out():
    for score in (np.arange(N) % 15, np.clip(4 + 1.2 * X[:, 1], 1, 7).round()):
        with pytest.warns(DataWarning, match="whole values.*statistic='correlation'"):
            assert selector().fit(X, score).statistic_ == "f"
        assert selector("f").fit(X, score).statistic_ == "f"
    with pytest.warns(DataWarning, match="text such as '<20'"):
        selector().fit(X, with_gap(AMOUNT.astype(str), "<20"))
    chromosomes = np.array([*map(str, range(1, 23)), "X", "Y"])
    for classes in (np.arange(N) % 10, CODES[:, 0], chromosomes[np.arange(N) % 24]):
        assert selector().fit(X, classes).statistic_ == "f"


def named(values):
    return pd.DataFrame(values).add_prefix("f")


CATEGORICAL = {
    "integers": lambda: named(CODES).astype("category"),
    "text": lambda: named(WORDS[CODES]).astype("category"),
    "an order that is not the numbers'": lambda: named(CODES).astype(
        pd.CategoricalDtype([0, 3, 1, 2], ordered=True)
    ),
    "polars": lambda: polars().from_pandas(named(CODES).astype(str)).cast(polars().Categorical),
    "enum": lambda: polars().from_pandas(named(CODES).astype(str)).cast(polars().Enum([*"0123"])),
    "arrow": lambda: arrow().table(named(CODES).astype("category")),
    "arrow in pandas": lambda: CATEGORICAL["arrow"]().to_pandas(types_mapper=pd.ArrowDtype),
}


@pytest.mark.parametrize("kind", CATEGORICAL)
def test_categories_are_compared_or_refused(kind):
    table = CATEGORICAL[kind]()
    fit = selector().fit(table, MIDDLE)
    assert fit.statistic_ == "chi2" and fit.get_feature_names_out().tolist() == ["f0"]
    assert_allclose(fit.pvalues_[:5], [chi2_p(x, MIDDLE) for x in CODES.T[:5]])
    assert_array_equal(*(pd.factorize(x[:, 0])[0] for x in (fit.transform(table), CODES)))
    for screen in (selector("t"), InteractionScreen()):
        with pytest.raises(ValueError, match=r"'f0' \(and 59 more like it\) is categorical"):
            screen.fit(table, MIDDLE)


def test_each_column_of_a_mixed_frame_gets_its_own_test():
    labels = with_gap(WORDS[CODES[:, 0]], "")
    frame, known = named(X).assign(tree=pd.Categorical(labels)), labels != ""
    fit = selector().fit(frame, MIDDLE)
    assert fit.statistic_ == "t+chi2" and fit.get_feature_names_out().tolist() == ["tree"]
    expected = stats.ttest_ind(X[MIDDLE], X[~MIDDLE]).pvalue
    assert_allclose(fit.pvalues_, [*expected, chi2_p(labels[known], MIDDLE[known])])
    y = MIDDLE + rng.standard_normal(N)
    fit = selector().fit(frame, y)
    assert fit.statistic_ == "correlation+f"
    assert_allclose(fit.pvalues_[-1], stats.f_oneway(*(y[labels == w] for w in WORDS)).pvalue)


def test_categories_with_sizes_stay_numbers_unless_the_data_object():
    y = CODES[:, 0] + rng.standard_normal(N) > 1.5
    doses = named(CODES / 2).astype("category")
    for frame in (doses, named(CODES).astype(pd.CategoricalDtype(range(4), ordered=True))):
        assert_allclose(selector().fit(frame, y).scores_, selector().fit(CODES, y).scores_)
        assert InteractionScreen().fit(frame, y).interactions_[0] == (0,)
    for screen in (selector(), InteractionScreen()):
        with pytest.raises(ValueError, match=r"'f0' is categorical.*integers or text"):
            screen.fit(doses, MIDDLE)
    with pytest.warns(DataWarning, match="receives its labels as numbers"):
        selector(f_classif).fit(CATEGORICAL["integers"](), y)


def test_a_blank_or_masked_label_is_not_a_category():
    hidden = rng.random(CODES.shape) < np.where(MIDDLE, 0.4, 0.1)[:, None]
    expected = selector("chi2").fit(np.where(hidden, np.nan, CODES), MIDDLE).scores_
    blank = np.where(hidden, " ", WORDS[CODES])
    for table in (blank, named(blank), np.ma.array(WORDS[CODES], mask=hidden)):
        assert_allclose(selector("chi2").fit(table, MIDDLE).scores_, expected)


@pytest.mark.parametrize("container", [lambda masked: masked, list])
def test_masked_features_are_missing_in_every_method(container):
    hidden = rng.random(X.shape) < 0.05
    masked = np.ma.array(np.where(hidden, -999, 10 * X).astype(int), mask=hidden)
    plain = masked.astype(float).filled(np.nan)
    fit = selector().fit(container(masked), TWO)
    assert_allclose(fit.scores_, selector().fit(plain, TWO).scores_)
    assert_array_equal(fit.transform(container(masked)), plain[:, :1])
    with pytest.raises(ValueError, match="NaN"):
        fit.inverse_transform(container(masked[:, :1]))
    with pytest.raises(ValueError, match="NaN"):
        InteractionScreen().fit(X, TWO).transform(container(masked))


@pytest.mark.parametrize("statistic", ["t", "correlation", "chi2"])
@pytest.mark.parametrize("fill", [0, 2, np.nan])
def test_a_sparse_frame_means_what_its_dense_copy_does(fill, statistic):
    dense = named(np.where(rng.random(X.shape) < 0.1, np.nan, CODES))
    dense["f0"] += 3 * TWO
    frame = dense.astype(pd.SparseDtype(float, fill)).assign(f1=dense.f1)
    fit = selector(statistic, 3).fit(frame, TWO)
    assert_allclose(fit.scores_, selector(statistic).fit(dense, TWO).scores_, atol=1e-7)
    kept, expected = fit.transform(frame), dense.loc[:, fit.get_support()]
    assert sparse.issparse(kept) == (fill == 0)
    assert_array_equal(kept.toarray() if fill == 0 else kept, expected)
    pd.testing.assert_frame_equal(
        fit.set_output(transform="pandas").transform(frame), frame[expected.columns]
    )


@pytest.mark.filterwarnings("ignore::skeb.exceptions.DataWarning")
@pytest.mark.parametrize("fill", [0, np.nan])
def test_a_sparse_frame_is_never_made_dense(fill):
    n_rows, columns = 50_000, {}
    for place in range(300):
        column = np.full(n_rows, fill, float)
        column[rng.integers(n_rows, size=40)] = rng.standard_normal(40)
        columns[place] = pd.arrays.SparseArray(column, fill_value=fill)
    frame = pd.DataFrame({**columns, 300: rng.random(n_rows)})
    tracemalloc.start()
    kept = selector("t", 200).fit_transform(frame, np.arange(n_rows) % 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert kept.shape == (n_rows, 200) and peak < 8 * frame.size / 5


def test_a_function_gets_a_sparse_frame_as_it_can_take_it():
    frame = named(CODES).astype(pd.SparseDtype(int, 0))
    expected = stats.ttest_ind(CODES[TWO == 1], CODES[TWO == 0]).pvalue
    assert_allclose(selector(f_classif).fit(frame, TWO).pvalues_, expected)

    def dense_only(X, y):
        X = np.asarray(X, float)
        return tuple(stats.ttest_ind(X[y == 1], X[y == 0]))

    with pytest.warns(FallbackWarning, match="dense copy"):
        assert_allclose(selector(dense_only).fit(frame, TWO).pvalues_, expected)


def test_a_nested_parameter_needs_its_estimator():
    with pytest.raises(ValueError, match=r"marginal__df.*None"):
        SelectLocalFdr().set_params(marginal__df=5)


def test_a_sparse_frame_can_come_out_in_polars():
    polars()
    screen = selector(k=60).set_output(transform="polars")
    kept = screen.fit_transform(named(CODES).astype(pd.SparseDtype(int, 0)), TWO)
    assert_array_equal(kept.to_numpy(), CODES)
