import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skeb

rng = np.random.default_rng(2)
X = pd.DataFrame(rng.normal(0, 3, (60, 2)), [f"g{i}" for i in range(60)], ["a", "b"])
LEVELS = pd.DataFrame(rng.uniform(0.1, 0.9, X.shape), X.index, X.columns)
FIT = skeb.NormalPrior().fit(X)
POSTERIOR = FIT.posterior(X)

each_method = pytest.mark.parametrize("method", ["cdf", "sf", "ppf", "prob_exceeds"])


@each_method
def test_labels_that_agree_or_say_nothing_change_nothing(method):
    call = getattr(POSTERIOR, method)
    expected = call(LEVELS.to_numpy())
    for held in (LEVELS, LEVELS.astype("Float64"), pd.DataFrame(LEVELS.to_numpy())):
        assert_array_equal(call(held), expected)
    assert_array_equal(call(LEVELS.iloc[0])[0], expected[0])
    unlabelled = FIT.posterior(X.reset_index(drop=True))
    assert_array_equal(getattr(unlabelled, method)(LEVELS), expected)


@each_method
@pytest.mark.parametrize(
    ("argument", "message"),
    [
        (LEVELS[::-1], "indexes of X and"),
        (LEVELS[["b", "a"]], "another order"),
        (LEVELS.iloc[0][::-1], "another order"),
        (LEVELS.a, "to_frame"),
        (LEVELS.to_numpy()[:5], r"\(5, 2\) does not match.*\(60, 2\)"),
        (np.datetime64("2020-01-01"), "Not numbers"),
    ],
)
def test_an_argument_that_would_be_misread_is_refused(method, argument, message):
    with pytest.raises(ValueError, match=message):
        getattr(POSTERIOR, method)(argument)


def test_values_labelled_by_case_do_not_run_along_the_columns():
    with pytest.raises(ValueError, match="one value a case"):
        FIT.posterior(X[:2]).cdf(LEVELS.a[:2])
    with pytest.raises(ValueError, match="one value a case"):
        skeb.NormalPrior().fit(X[["a"]]).posterior(X[["a"]]).cdf(LEVELS[["a"]].T)


def test_xarray_labels_count_in_any_number_of_dimensions():
    levels = pytest.importorskip("xarray").DataArray(LEVELS).expand_dims(draw=3)
    assert_allclose(POSTERIOR.cdf(levels)[2], POSTERIOR.cdf(LEVELS))
    with pytest.raises(ValueError, match="indexes of X and t"):
        POSTERIOR.cdf(levels[:, ::-1])


def test_a_masked_argument_gives_nan():
    masked = np.ma.masked_less(LEVELS.to_numpy(), 0.3)
    assert_allclose(POSTERIOR.cdf(masked), np.where(masked.mask, np.nan, POSTERIOR.cdf(LEVELS)))


def test_confidence_is_another_name_for_level():
    assert_array_equal(POSTERIOR.interval(confidence=0.8), POSTERIOR.interval(level=0.8))
    assert_array_equal(POSTERIOR.interval(), POSTERIOR.interval(0.95))
    with pytest.raises(ValueError, match="only one"):
        POSTERIOR.interval(0.95, confidence=0.8)
    with pytest.raises(ValueError, match="confidence must be a probability"):
        POSTERIOR.interval(confidence=95)
