"""The picture of a prior against a covariate or the noise."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skeb
from skeb.families import Normal
from skeb.plotting import PriorSummaryDisplay


@pytest.fixture(scope="module")
def by_noise():
    rng = np.random.default_rng(0)
    se = np.exp(rng.normal(0, 0.8, 1500))
    effects = rng.normal(0, 5 * se) * (rng.random(1500) < 0.4)
    X = pd.DataFrame({"lift": rng.normal(effects, se), "se": se})
    return skeb.TweedieShrinker(family=Normal(sd_column="se")).fit(X), X


def test_the_curves_are_the_summary(by_noise):
    ax = plt.subplots()[1]
    display = PriorSummaryDisplay.from_estimator(*by_noise, ax=ax)
    errors, locations = ax.lines[0].get_data()
    expected = by_noise[0].prior_summary(pd.DataFrame({"lift": np.nan, "se": errors}))
    assert (ax.get_xlabel(), ax.get_xscale()) == ("se", "log")
    assert_allclose(locations, expected.location)
    assert_allclose(display.null_ax_.lines[0].get_ydata(), expected.null_share)
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx((expected.location + expected.scale).max())


def test_what_cannot_be_drawn_is_named(by_noise):
    shrinker, X = by_noise
    with pytest.raises(ValueError, match=r"from \['se'\], not 'lift'"):
        PriorSummaryDisplay.from_estimator(shrinker, X, by="lift")
    with pytest.raises(ValueError, match="no usable value"):
        PriorSummaryDisplay.from_estimator(shrinker, X.assign(se=np.nan))
    z = np.c_[X.lift / X.se]
    with pytest.raises(ValueError, match="Use PriorDisplay"):
        PriorSummaryDisplay.from_estimator(skeb.NormalPrior().fit(z), z)
    with pytest.raises(ValueError, match="has no prior_summary"):
        PriorSummaryDisplay.from_estimator(skeb.LindseyDensity().fit(z), z)


def test_the_band_follows_the_noise(by_noise):
    table = PriorSummaryDisplay.from_estimator(*by_noise).table.loc[0.4:2.5]
    assert_allclose(table.scale, 5 * table.index, rtol=0.12)
    assert_allclose(table.null_share, 0.6, atol=0.05)


def test_many_groups_and_durations():
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(40), np.arange(40) + 1)
    waits = pd.to_timedelta(groups % 7, "h")
    X = pd.DataFrame({"z": rng.normal(groups, 2), "group": pd.Categorical(groups), "wait": waits})
    shrinker = skeb.CovariateShrinker(["group", "wait"], marginal=skeb.NormalPrior()).fit(X)
    ax = PriorSummaryDisplay.from_estimator(shrinker, X).ax_
    assert [label.get_text() for label in ax.get_xticklabels()] == list(map(str, range(10, 40)))
    assert ax.get_xlabel() == "group (the 30 largest of 40)"
    ax = PriorSummaryDisplay.from_estimator(shrinker, X, by=2).ax_
    assert ax.get_xlabel() == "wait (hours)"
    assert_allclose(ax.lines[0].get_xdata(), range(7))
