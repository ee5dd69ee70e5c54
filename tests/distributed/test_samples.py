"""The fits that need rows: which rows they get, and how near they come to the fit in memory."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.base import clone

import skeb
from skeb.distributed import fit, to_frame, transform
from skeb.families import Normal, Poisson

dask = pytest.importorskip("dask")
da, dd = pytest.importorskip("dask.array"), pytest.importorskip("dask.dataframe")


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


class Spy(skeb.MultivariateShrinker):
    def fit(self, X, y=None, sample_weight=None):
        self.rows_ = np.asarray(X)[:, 0].astype(int)
        self.weights_ = np.ones(len(X)) if sample_weight is None else sample_weight


def drawn(ids, chunks, weights=None, **settings):
    X = da.from_array(np.c_[ids, ids] * 1.0, (chunks, 2))
    return fit(Spy(), X, None if weights is None else da.from_array(weights), **settings)


def lazily(parts):
    return dd.from_map(lambda k: parts[k], range(len(parts)), meta=parts[0][:0])


def test_the_sample_is_even_seeded_and_the_same_for_any_partitions():
    ids = np.arange(5000)
    rows = drawn(ids, 5000, sample_size=700).rows_
    assert len(set(rows)) == len(rows) == 700
    assert stats.kstest(rows / 5000, "uniform").pvalue > 1e-3
    for chunks in 333, (0, 1, 0, 4990, 9, 0):
        assert_array_equal(drawn(ids, chunks, sample_size=700).rows_, rows)
    for seed in 1, None, np.random.default_rng(1), np.random.RandomState(1):
        assert set(drawn(ids, 5000, sample_size=700, random_state=seed).rows_) != set(rows)


def test_weights_draw_what_repeated_rows_would():
    ids, weights = np.arange(2000), np.random.default_rng(0).integers(0, 6, 2000)
    weights[300:700] = 0
    spy = drawn(ids, 150, weights, sample_size=500)
    repeated = drawn(ids.repeat(weights), 999, sample_size=500)
    assert_array_equal(spy.rows_.repeat(spy.weights_.astype(int)), repeated.rows_)
    few = drawn(ids, 150, weights, sample_size=np.count_nonzero(weights))
    assert_array_equal(few.rows_, ids[weights > 0])
    assert_array_equal(few.weights_, weights[weights > 0])
    with pytest.raises(ValueError, match="positive weight"):
        drawn(ids, 150, 0 * weights)


@pytest.mark.parametrize("scale", [1e-3, 1, 1e14])
def test_fractional_weights_are_drawn_in_proportion(scale):
    spy = drawn(np.arange(8000), 900, scale * np.tile([0.4, 1.6], 4000), sample_size=2000)
    assert abs(np.average(spy.rows_ % 2, weights=spy.weights_) - 0.8) < 0.04
    assert_allclose(spy.weights_.sum(), 2000 * min(scale, 1))


def with_covariates(n):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"dose": rng.uniform(0, 4, n), "site": np.sort(rng.integers(0, 6, n))})
    effects = rng.normal(X.dose + 2 * (X.site % 2))
    return X.assign(x=rng.normal(effects), site=X.site.astype("category")), effects


@pytest.mark.parametrize(
    "estimator",
    [
        skeb.CovariateShrinker(["dose", "site"]),
        skeb.CovariateShrinker(["dose", "site"], family=Normal(sd=1.0, sd_df=8)),
        skeb.CovariateShrinker(["dose", "site"], family=Poisson()),
        skeb.SiblingShrinker("site", marginal=skeb.NormalPrior()),
    ],
    ids=repr,
)
def test_a_small_table_gives_the_fit_in_memory_though_categories_differ(estimator):
    X, effects = with_covariates(600)
    if isinstance(estimator.family, Poisson):
        X["x"] = np.random.default_rng(1).poisson(np.exp(effects / 3)) * 1.0
    X.loc[::50, "x"] = X.loc[7::50, "dose"] = X.loc[9::50, "site"] = np.nan
    X = X.drop(columns="dose") if isinstance(estimator, skeb.SiblingShrinker) else X
    parts = [X[:150], X[:0], X[150:420], X[420:]]
    lazy = lazily([own.assign(site=own.site.cat.remove_unused_categories()) for own in parts])
    table = to_frame(fit(clone(estimator), lazy), lazy).compute()
    assert_frame_equal(table, clone(estimator).fit(X).posterior(X).to_frame(), atol=1e-9)


def test_a_sample_loses_little_and_every_row_is_answered():
    X, effects = with_covariates(12_000)
    lazy = dd.from_pandas(X, npartitions=7)
    shrinker = fit(skeb.CovariateShrinker(["dose", "site"]), lazy, sample_size=3000)
    table = to_frame(shrinker, lazy).compute()
    ideal = (X.x + X.dose + 2 * (X.site.astype(int) % 2)) / 2
    # The ideal rule's own squared error is 1 / 2.
    assert np.mean((table.posterior_mean - ideal) ** 2) < 0.01
    assert abs(np.mean((table.lower < effects) & (effects < table.upper)) - 0.95) < 0.015


def test_multivariate_rows():
    rng = np.random.default_rng(0)
    X = rng.normal(rng.normal(0, 2, (900, 1)), size=(900, 2))
    X[::40, 1] = np.nan
    lazy = da.from_array(np.ma.masked_array(np.nan_to_num(X), np.isnan(X)), (250, 1))
    ours, theirs = fit(skeb.MultivariateShrinker(), lazy), skeb.MultivariateShrinker().fit(X)
    assert_allclose(transform(ours, lazy).compute(), theirs.transform(X), atol=1e-9)
    assert_frame_equal(to_frame(ours, lazy).compute(), theirs.posterior(X).to_frame(), atol=1e-9)


def test_a_bad_row_is_named_by_its_place_in_the_whole():
    X, shrinker = np.ones((1000, 2)), skeb.CovariateShrinker()
    X[777, 0] = np.inf
    with pytest.raises(ValueError, match=r"partition 7.*infinity.*row 777 "):
        fit(shrinker, da.from_array(X, (100, 2)), sample_size=1)
    weights = da.from_array(np.arange(1000) % 2)
    with pytest.raises(ValueError, match=r"partition 7.*covariate.*row 777 "):
        fit(shrinker, da.from_array(X[:, ::-1], (100, 2)), weights)


def test_a_source_that_changes_is_refused():
    X, sizes = with_covariates(100)[0], iter([100, 90])
    lazy = dd.from_map(lambda k: X[: next(sizes)], [0], meta=X[:0])
    with pytest.raises(ValueError, match="read twice"):
        fit(skeb.CovariateShrinker(["dose", "site"]), lazy)


def test_wrong_settings():
    lazy = dd.from_pandas(with_covariates(100)[0], npartitions=2)
    for size in 0, 0.1, 1e5, True, None:
        with pytest.raises(ValueError, match="sample_size must"):
            fit(skeb.CovariateShrinker("dose"), lazy, sample_size=size)
    with pytest.raises(ValueError, match="one column 'age'"):
        fit(skeb.CovariateShrinker("age"), lazy)
    with pytest.raises(ValueError, match="no rows"):
        fit(skeb.CovariateShrinker("dose"), lazy[lazy.dose < 0])
    with pytest.raises(ValueError, match="Fit it in memory"):
        fit(skeb.SelectLocalFdr(), lazy)


def test_progress(capsys):
    drawn(np.arange(100), 10, verbose=True)
    shown = capsys.readouterr().err
    assert "Counting: 100%" in shown and "Sampling: 100%" in shown
