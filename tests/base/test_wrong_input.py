import numpy as np
import pandas as pd
import pytest

import skeb
from skeb import (
    GModelPrior,
    LindseyDensity,
    NormalPrior,
    NPMLEPrior,
    ScoreMatchingDerivative,
    TweedieShrinker,
)
from skeb._base.estimator import ColumnEstimator
from skeb.exceptions import DataWarning
from skeb.families import Binomial, ChiSquared, Gamma, Normal, Poisson

# The toy table is far more regular than the noise of any family.
pytestmark = pytest.mark.filterwarnings("ignore:.*than their stated noise allows")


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
        (Gamma(2), "x", -1, "Negative.*column 'x', row 3.*logs"),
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


def test_noise_columns_are_paired_in_order_and_consumed():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(0.5, 2, (200, 4)) * [1, 5, 9, 1], columns=["sb", "a", "b", "sa"])
    prior = NPMLEPrior(Normal(sd_column=["sa", "sb"])).set_output(transform="pandas")
    both = prior.fit_transform(X)
    assert list(both.columns) == ["a", "b"]
    alone = NPMLEPrior(Normal(sd_column=-1)).fit_transform(X[["b", "sb"]])
    np.testing.assert_allclose(both[["b"]], alone)


def test_confidence_limits_are_not_two_columns_of_errors():
    with pytest.raises(ValueError, match="confidence limits"):
        NormalPrior(Normal(sd_column=["low", "n"])).fit(frame().assign(low=0.0))


def labelled(*labels):
    return frame().set_axis(pd.Index(list(labels), tupleize_cols=True), axis=1)


@pytest.mark.parametrize(("labels", "position"), [((1, 2), 1), ((1, 0), 1), ((-1.0, 5.0), -1)])
def test_a_position_that_is_another_columns_label_is_pointed_out(labels, position):
    with pytest.warns(DataWarning, match="position, never a label"):
        fit = NormalPrior(Normal(sd_column=position)).fit(labelled(*labels))
    expected = NormalPrior(Normal(sd_column="n")).fit_transform(frame())
    np.testing.assert_array_equal(fit.transform(labelled(*labels)), expected)


@pytest.mark.parametrize("labels", [(0, 1), (7, 1), (7, 8), (True, False), ("1", "0")])
def test_a_position_with_one_meaning_passes(labels):
    fit = NormalPrior(Normal(sd_column=1)).fit(labelled(*labels))
    assert fit.transform(labelled(*labels)).shape == (100, 1)


def test_errors_tell_an_integer_label_from_a_position():
    with pytest.raises(ValueError, match=r"never a label.*'2021'"):
        NormalPrior(Normal(sd_column=2021)).fit(labelled(2020, 2021))
    with pytest.raises(ValueError, match=r"label 2021 \(position 1\), row 0"):
        NormalPrior(Normal(sd_column=1)).fit(-labelled(2020, 2021))


@pytest.mark.parametrize("named", [("y", "sem"), "sem", ["sem"]])
def test_tuple_labels_are_explained_and_the_remedy_works(named):
    X = labelled(("y", "mean"), ("y", "sem"))
    with pytest.raises(ValueError, match=r"tuple.*\[\('y', 'sem'\)\]"):
        NormalPrior(Normal(sd_column=named)).fit(X)
    np.testing.assert_array_equal(
        NormalPrior(Normal(sd_column=[("y", "sem")])).fit_transform(X),
        NormalPrior(Normal(sd_column="n")).fit_transform(frame()),
    )


@pytest.mark.parametrize("labels", [(0, 1), (2020, 2021), (("y", "a"), ("y", "b"))])
def test_columns_cannot_change_places_whatever_their_labels(labels):
    X = labelled(*labels)
    fit = NormalPrior().fit(X)
    with pytest.raises(ValueError, match="another order"):
        fit.transform(X.iloc[:, ::-1])
    np.testing.assert_array_equal(fit.transform(X.to_numpy()), fit.transform(X))


def inner_defaults():
    for kind in (getattr(skeb, name) for name in skeb.__all__):
        if isinstance(kind, type) and issubclass(kind, ColumnEstimator):
            for name in ("marginal", "prior", "regressor"):
                if name in kind._get_param_names():
                    yield kind, name


@pytest.mark.parametrize(("kind", "name"), list(inner_defaults()))
def test_a_nested_parameter_needs_its_estimator(kind, name):
    estimator = kind(7) if kind is skeb.ChiSquaredTweedie else kind()
    with pytest.raises(ValueError, match=f"{name}__df: {name} of {kind.__name__} is None"):
        estimator.set_params(n_jobs=7, **{f"{name}__df": 3})
    assert estimator.n_jobs is None
    estimator.set_params(**{f"{name}__df": 3, name: GModelPrior()})
    assert getattr(estimator, name).df == 3


def test_the_default_family_takes_parameters():
    assert TweedieShrinker().set_params(family__sd=2).family.sd == 2
    assert NormalPrior(Normal(3)).set_params(family=None, family__sd=2).family.sd == 2
    inner = NPMLEPrior(Gamma(2))
    assert TweedieShrinker().set_params(marginal=inner, family__shape=5).family.shape == 5
    assert inner.family.shape == 2
