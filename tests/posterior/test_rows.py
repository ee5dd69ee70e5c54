"""Selecting rows of a posterior, and reading groups of them."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from skeb import NormalPrior

X = pd.DataFrame({"x": np.random.default_rng(0).normal(0, 3, 100)}).rename(index="g{}".format)
SIX = X[:6]
POSTERIOR = NormalPrior().fit(X).posterior(SIX)
MASK = np.array([True, False, False, True, True, False])


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (2, [2]),
        (np.int64(-1), [5]),
        (slice(4, None, -2), [4, 2, 0]),
        ([3, 3, -6], [3, 3, 0]),
        (range(2), [0, 1]),
        (np.array([[1], [0]], np.uint8), [1, 0]),
        (pd.Series([4, 1], dtype="Int64"), [4, 1]),
        ([], []),
        (np.zeros(6, bool), []),
        (MASK.tolist(), [0, 3, 4]),
        (MASK[:, None], [0, 3, 4]),
        (pd.Series(MASK, SIX.index), [0, 3, 4]),
        (pd.Series(MASK, SIX.index, "boolean"), [0, 3, 4]),
        (pd.DataFrame(MASK, SIX.index), [0, 3, 4]),
    ],
)
def test_selection_keeps_the_index_and_the_summaries(rows, expected):
    chosen = pickle.loads(pickle.dumps(POSTERIOR[rows]))
    assert len(chosen) == len(expected)
    assert_frame_equal(chosen.to_frame(), POSTERIOR.to_frame().iloc[expected])
    assert_allclose(chosen.expected_rank().sum(), len(expected) * (len(expected) + 1) / 2)


@pytest.mark.parametrize(
    ("rows", "error", "words"),
    [
        ("g1", TypeError, "isin"),
        (["g1", "g2"], TypeError, "isin"),
        (slice("g1", "g3"), TypeError, "isin"),
        (1.0, TypeError, "not positions"),
        (True, TypeError, "not positions"),
        (None, TypeError, "not positions"),
        (6, IndexError, "outside the 6 rows"),
        ([0, -7], IndexError, "-7"),
        ((slice(None), 0), IndexError, "rows alone"),
        (MASK[:5], IndexError, "5 rows"),
        (np.c_[MASK, MASK], IndexError, "any"),
        (pd.Series(MASK, SIX.index[::-1]), ValueError, "do not match"),
        (pd.Series([None, *MASK[1:]], SIX.index, "boolean"), ValueError, "Row 0 .* missing"),
        (np.ma.array(MASK, mask=~MASK), ValueError, "Row 1 .* missing"),
    ],
)
def test_other_selections_are_refused(rows, error, words):
    with pytest.raises(error, match=words):
        POSTERIOR[rows]


def test_integer_labels_are_not_taken_for_positions():
    shuffled = X.set_axis(np.arange(100)[::-1])
    with pytest.raises(TypeError, match="labels or positions"):
        NormalPrior().fit(shuffled).posterior(shuffled)[shuffled.nlargest(3, "x").index]


def test_a_posterior_is_still_one_object_to_python_numpy_and_pandas():
    pair = [POSTERIOR, POSTERIOR[:]]
    assert POSTERIOR[:0] and not np.iterable(POSTERIOR) and np.ndim(POSTERIOR) == 0
    assert not pd.api.types.is_list_like(POSTERIOR)
    for held in (np.array(pair), np.array(pair, object), pd.Series(pair), pd.DataFrame(pair)[0]):
        assert held.shape == (2,) and held[0] is POSTERIOR
    table = pd.DataFrame({"fit": pair, "same": POSTERIOR}).assign(new=POSTERIOR)
    assert table["new"][1] is table["same"][0] is POSTERIOR and "6 cases" in repr(table)
    assert pd.Series({"a": POSTERIOR})["a"] is POSTERIOR
    assert pd.Series([1, 2]).apply(lambda _: POSTERIOR)[1] is POSTERIOR
    holder = np.empty(2, object)
    holder[0] = POSTERIOR
    assert holder[0] is POSTERIOR
    assert_array_equal(copy.deepcopy(POSTERIOR).mean(), POSTERIOR.mean())


LABELS = ["b", "a", "b", None, "a", "c"]


@pytest.mark.parametrize(
    "groups",
    [
        LABELS,
        np.array(["b", "a", "b", " ", "a", "c"]),
        [2, 1, 2, np.nan, 1, -1],
        [2**60, 2**60 + 1, 2**60, None, 2**60 + 1, 0],
        np.ma.array([2, 1, 2, 1, 1, 3], mask=[0, 0, 0, 1, 0, 0]),
        pd.Categorical(LABELS, ["c", "z", "b", "a"]),
        pd.Series(LABELS, SIX.index, "string"),
        pd.Index(LABELS),
        pd.to_datetime(["2020", "2021", "2020", None, "2021", "2022"]),
        pd.DataFrame({"site": [1, 2, 1, 1, 2, 1], "test": [*"aaa", None, *"ab"]}, SIX.index),
    ],
)
def test_groups_in_any_container(groups):
    expected = np.array([[0], [0], [0], [np.nan], [0], [1]])
    for rows in ([0, 2], [1, 4]):
        expected[rows] = POSTERIOR[rows].prob_best()
    assert_allclose(POSTERIOR.prob_best(groups), expected, atol=1e-4)


def test_polars_masks_and_groups():
    polars = pytest.importorskip("polars")
    assert_array_equal(POSTERIOR[polars.Series(MASK)].mean(), POSTERIOR.mean()[MASK])
    assert_array_equal(POSTERIOR.prob_best(polars.Series(LABELS)), POSTERIOR.prob_best(LABELS))


@pytest.mark.parametrize(
    ("groups", "words"),
    [
        ("test", "one label for each"),
        (LABELS[:5], "one label for each"),
        (pd.Series(LABELS, SIX.index[::-1]), "do not match"),
        ({"a": 1}, "dict"),
    ],
)
def test_groups_that_do_not_fit_are_refused(groups, words):
    with pytest.raises(ValueError, match=words):
        POSTERIOR.prob_best(groups)
