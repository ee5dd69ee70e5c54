"""A table with every kind of covariate, from reading it to the summary of its priors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import skeb
from skeb.families import Normal

NAMES = ["dose", "day", "site", "new"]
SITES = {"Köln": -2.0, "Oslo": 0.0, "Paris": 2.0}


def true_location(X):
    return 10 + X.dose + (X.day - pd.Timestamp("2024")).dt.days / 100 + X.site.map(SITES)


@pytest.fixture(scope="module")
def X():
    rng, n_cases = np.random.default_rng(0), 1500
    columns = {
        "se": rng.uniform(0.3, 1, n_cases),
        "dose": rng.uniform(0, 4, n_cases),
        "day": pd.Timestamp("2024") + pd.to_timedelta(rng.integers(0, 300, n_cases), "D"),
        "site": rng.choice(list(SITES), n_cases),
        "new": rng.random(n_cases) < 0.5,
    }
    X = pd.DataFrame(columns, index=[f"case {k}" for k in range(n_cases)])
    return X.assign(lift=rng.normal(true_location(X), np.hypot(1 + X.new, X.se)))


@pytest.fixture(scope="module")
def shrinker(X):
    return skeb.CovariateShrinker(NAMES, family=Normal(sd_column="se")).fit(X)


def test_the_summary_finds_what_each_covariate_does(shrinker, X):
    table = shrinker.prior_summary(X.assign(lift=np.nan))
    assert table.index.equals(X.index)
    assert (table.location - true_location(X)).std() < 0.25
    assert_allclose(table.scale.groupby(X.new).mean(), [1, 2], rtol=0.15)
    assert table.null_share.max() < 0.01


def test_a_new_group_is_a_missing_one_and_widens_the_prior(shrinker, X):
    rows = X[X.site == "Oslo"][:5]
    unseen, missing = (shrinker.prior_summary(rows.assign(site=own)) for own in ("Rome", None))
    assert_frame_equal(unseen, missing)
    assert_allclose(unseen.location, true_location(rows), atol=0.5)
    assert (unseen.scale > shrinker.prior_summary(rows).scale + 0.3).all()


def test_a_pickle_reads_other_types_of_the_same_table(shrinker, X):
    other = X.astype({"site": "category", "day": "M8[s]", "new": "boolean", "dose": object})
    stored = pickle.loads(pickle.dumps(shrinker))
    assert_frame_equal(stored.prior_summary(other), shrinker.prior_summary(X))


def test_shrink_on_a_shuffled_polars_table_gives_the_same(shrinker, X):
    pl = pytest.importorskip("polars")
    rows = X.sample(frac=1, random_state=0)
    table = pl.DataFrame({name: rows[name].tolist() for name in rows})
    table = table.with_columns(pl.col("day").cast(pl.Date), pl.col("site").cast(pl.Categorical))
    result = skeb.shrink(table["lift"], table["se"], covariates=table[NAMES])
    assert_allclose(result, shrinker.posterior(rows).to_frame(), atol=1e-9)
    assert_allclose(shrinker.prior_summary(table), shrinker.prior_summary(rows))


@pytest.mark.parametrize("by", [None, "day", "site", "new", "se"])
def test_the_display_holds_the_rest_at_typical_values(shrinker, X, by):
    pytest.importorskip("matplotlib")
    from skeb.plotting import PriorSummaryDisplay

    display = PriorSummaryDisplay.from_estimator(shrinker, X, by=by)
    typical = {name: X[name].sort_values().iloc[749] for name in ("se", "dose", "day")}
    along = {by or "dose": display.table.index.to_numpy()}
    rows = pd.DataFrame({**typical, "site": None, "new": None, "lift": np.nan, **along})
    assert_allclose(display.table, shrinker.prior_summary(rows[X.columns]), atol=1e-9)
    assert (display.ax_.get_xlabel(), display.ax_.get_xscale()) == (by or "dose", "linear")
    assert display.null_ax_ is None
