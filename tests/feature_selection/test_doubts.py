"""A target that may have been misread is pointed out, and a sound one is not."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.exceptions import DataConversionWarning

from skeb import InteractionScreen, SelectLocalFdr
from skeb.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore:The centre of the data")

N = 400
NOISE = np.random.default_rng(0).normal(size=(N, 100))
CLASSES = np.arange(N) % 25
BY_CLASS = NOISE + 2 * np.outer(CLASSES == 12, np.arange(100) < 10)
SCORE = (50 + 2 * NOISE[:, :10].sum(axis=1) + np.random.default_rng(1).normal(0, 6, N)).round()
FLAT_SCORE = SCORE.argsort().argsort() // 10


def fit(X, y, statistic="auto"):
    return SelectLocalFdr(statistic).fit(X, y)


@pytest.mark.parametrize("y", [CLASSES, CLASSES.astype(str), 100.0 + 7 * CLASSES])
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
def test_codes_taken_for_a_quantity_are_pointed_out(y, container):
    with pytest.warns(DataWarning, match="follows no trend.*statistic='f'"):
        fit(container(BY_CLASS), y)
    assert fit(container(BY_CLASS), y, "f").get_support()[:10].sum() >= 8


def test_a_numbering_is_in_doubt_unless_features_follow_it():
    with pytest.warns(DataWarning, match="run like codes"):
        fit(NOISE, CLASSES)
    assert fit(NOISE, FLAT_SCORE).statistic_ == "correlation"


@pytest.mark.parametrize("y", [SCORE, SCORE.astype(str), np.exp(SCORE / 15).round()])
@pytest.mark.filterwarnings("ignore:.*kept features rest on fewer")
def test_a_rounded_amount_is_not_in_doubt(y):
    curved = np.c_[NOISE, (SCORE - 50) ** 2 / 50 + NOISE[:, 20], np.ones(N)]
    gaps = np.where(NOISE[::-1] > 1, np.nan, NOISE)
    for X in (NOISE, curved, gaps, np.c_[NOISE, np.exp(2 * NOISE[:, 80:]), NOISE[:, 80:] > 2.5]):
        assert fit(X, y).statistic_ == "correlation"


@pytest.mark.parametrize("score", [SCORE, FLAT_SCORE], ids=["bell", "flat"])
@pytest.mark.parametrize(
    "store",
    [
        pd.Categorical,
        lambda score: [f"{value:.0f}%" for value in score],
        lambda score: [f"{value:.0f} kg" for value in score],
        lambda score: pd.Timestamp("2020-01-01") + pd.to_timedelta(score, "D"),
    ],
)
def test_a_score_stored_as_labels_is_pointed_out(score, store):
    with pytest.warns(DataWarning, match="taken for classes.*look like a score"):
        fit(NOISE, store(score))
    assert fit(NOISE, store(score), "f").statistic_ == "f"


def test_true_classes_of_uneven_sizes_are_not_in_doubt():
    rng = np.random.default_rng(2)
    classes = rng.choice(30, N, p=rng.dirichlet(np.ones(30)))
    X = NOISE + rng.normal(size=(30, 100))[classes] * (np.arange(100) < 10)
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(classes, "D")
    for y in (pd.Categorical(classes), days, [f"c{code}" for code in classes]):
        assert fit(X, y).get_support()[:10].all()


@pytest.mark.parametrize("screen", [SelectLocalFdr(), InteractionScreen()], ids=repr)
@pytest.mark.parametrize("container", [pd.DataFrame, np.asarray])
def test_the_warning_of_a_column_names_the_callers_line(screen, container):
    with pytest.warns(DataConversionWarning, match="column-vector") as caught:
        screen.fit(NOISE, container(NOISE[:, :1] > 0))
    assert [warning.filename for warning in caught] == [__file__]
