import numpy as np
import pandas as pd
import pytest

from skeb import GModelPrior, LindseyDensity, NPMLEPrior, ScoreMatchingDerivative, TweedieShrinker
from skeb.families import Binomial, ChiSquared, Gamma, Normal, Poisson


def frame(column=None, value=None):
    table = pd.DataFrame({"x": np.arange(100.0) % 7 + 1, "n": 10.0})
    if column:
        table.loc[[3, 8], column] = value
    return table


@pytest.mark.parametrize(
    ("family", "column", "value", "message"),
    [
        (Poisson("n"), "x", -1, "Negative.*column 'x', row 3 is -1.*NaN"),
        (Poisson("n"), "x", 0.5, "whole numbers.*column 'x', row 3 is 0.5.*raw counts"),
        (Poisson("n", (1, 9)), "x", 0, "support.*column 'x', row 3.*Widen"),
        (Poisson("n"), "n", -2, "exposure.*column 'n', row 3 is -2"),
        (Poisson("n"), "n", 0, "exposure of zero.*row 3"),
        (Binomial(trials_column="n"), "x", 11, "more successes.*column 'x', row 3.*swapped"),
        (Binomial(trials_column="n"), "n", np.inf, "Trials.*column 'n', row 3"),
        (Normal(sd_column="n"), "n", -1, "standard error.*column 'n', row 3.*1 more.*sd_column"),
        (Normal(sd_column="n"), "x", np.inf, "infinity.*column 'x', row 3.*NaN"),
        (Normal(), "x", 1e200, "column 'x', row 3.*units"),
        (ChiSquared(2), "x", -1, "Negative.*column 'x', row 3.*square"),
        (Gamma(2), "x", 0, "positive.*column 'x', row 3.*NaN"),
    ],
)
def test_a_bad_case_is_located_in_fit_and_transform(family, column, value, message):
    with pytest.raises(ValueError, match=message):
        NPMLEPrior(family).fit(frame(column, value))
    fitted = NPMLEPrior(family).fit(frame())
    with pytest.raises(ValueError, match=message):
        fitted.transform(frame(column, value))


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (NPMLEPrior(Normal(sd_column="se")), r"column 'se'.*\['x', 'n'\].*Add"),
        (NPMLEPrior(Normal(sd_column=5)), "no column 5"),
        (NPMLEPrior(Normal(sd_column=["x", "n"])), "0 column"),
        (NPMLEPrior(Normal(sd=-1)), "positive"),
        (NPMLEPrior(Normal(sd=2, sd_column="n")), "not both"),
        (NPMLEPrior(Binomial()), "exactly one of trials"),
        (NPMLEPrior(Poisson(support=(3, 1))), "support"),
        (GModelPrior(Poisson(), grid=[-1, 2]), "grid holds -1"),
        (LindseyDensity(bins=[3, 2, 1]), "increasing"),
        (TweedieShrinker(LindseyDensity(), Normal(sd_column="n")), "can differ.*NPMLEPrior"),
        (TweedieShrinker(LindseyDensity(), Binomial(10)), "no Tweedie.*NPMLEPrior"),
        (TweedieShrinker(ScoreMatchingDerivative(), Poisson()), "LindseyDensity"),
        (TweedieShrinker(LindseyDensity(df=0)), "'df' parameter"),
    ],
)
def test_settings_that_cannot_work_are_refused(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(frame())
    assert not hasattr(estimator, "n_features_in_")


def test_one_dimensional_input_points_to_shrink():
    with pytest.raises(ValueError, match=r"skeb\.shrink"):
        TweedieShrinker().fit(np.zeros(100))


def test_a_label_needs_a_frame():
    with pytest.raises(ValueError, match="no column labels"):
        NPMLEPrior(Normal(sd_column="n")).fit(frame().to_numpy())


def test_companions_are_paired_in_order_and_consumed():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(0.5, 2, (200, 4)) * [1, 5, 9, 1], columns=["sb", "a", "b", "sa"])
    prior = NPMLEPrior(Normal(sd_column=["sa", "sb"])).set_output(transform="pandas")
    both = prior.fit_transform(X)
    assert list(both.columns) == ["a", "b"]
    alone = NPMLEPrior(Normal(sd_column=-1)).fit_transform(X[["b", "sb"]])
    np.testing.assert_allclose(both[["b"]], alone)
