"""Each kind of noise, from partitions to the whole table, against the same calls in memory."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import skeb
from skeb.distributed import fit, to_frame, transform
from skeb.families import Binomial, Normal, Poisson

dask = pytest.importorskip("dask")
da, dd = pytest.importorskip("dask.array"), pytest.importorskip("dask.dataframe")

FAMILIES = {
    "binomial": Binomial(trials_column="size"),
    "poisson": Poisson("size"),
    "estimated": Normal(sd_column="size", sd_df_column="df"),
    "cutoff": Normal(sd_column="size", z_cutoff=1.96),
}


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def simulate(noise, n):
    """Return cases, a few of them missing, sorted so that no partition is like the whole."""
    rng = np.random.default_rng(0)
    if noise == "binomial":
        size = rng.integers(1, 200, n)
        table = pd.DataFrame({"x": rng.binomial(size, rng.beta(4, 16, n)), "size": size})
    elif noise == "poisson":
        size = rng.lognormal(2, 1, n)
        table = pd.DataFrame({"x": rng.poisson(size * rng.gamma(4, 0.25, n)), "size": size})
    else:
        size = np.exp(rng.uniform(-1, 1, 4 * n))
        table = pd.DataFrame({"x": rng.normal(rng.normal(0, 3, 4 * n), size), "size": size})
        table = table[(table.x.abs() > 1.96 * size) | (noise != "cutoff")][:n]
    if noise == "estimated":
        table["df"] = rng.choice([4, 9], n)
        table["size"] *= np.sqrt(rng.chisquare(table.df) / table.df)
        table.loc[::501, "size"] = 0
    table = table.astype(float)
    table.iloc[::97, 0] = np.nan
    return table.sort_values("size")


def cut(table, shares):
    """Return a frame with unknown divisions. A repeated share makes an empty partition."""
    parts = [table[a:b] for a, b in pairwise((np.r_[0, shares, 1] * len(table)).astype(int))]
    return dd.from_map(lambda k: parts[k], range(len(parts)), meta=table[:0])


def assert_agree(ours, theirs):
    """Within 0.001 of a posterior sd, which is stricter than 0.001 of a standard error."""
    assert ours.index.equals(theirs.index) and ours.columns.equals(theirs.columns)
    assert ours.isna().equals(theirs.isna())
    errors = (ours - theirs).abs()
    assert errors.pop("lfsr").max() < 1e-3
    assert errors.div(theirs.posterior_sd, axis=0).max().max() < 1e-3


@pytest.mark.thorough
@pytest.mark.parametrize("n", [1000, 30_000])
@pytest.mark.parametrize("noise", FAMILIES)
def test_any_partitions_give_the_table_in_memory(noise, n):
    X = simulate(noise, n)
    some = X[:: n // 300]
    estimator = skeb.TweedieShrinker(family=FAMILIES[noise])
    expected = clone(estimator).fit(X).posterior(some).to_frame()
    for shares in [0, 0.001, 0.7, 0.7], np.arange(1, 11) / 11:
        fit(estimator, cut(X, shares))
        assert_agree(to_frame(estimator, cut(some, shares)).compute(), expected)


@pytest.mark.thorough
@pytest.mark.parametrize("scale", [0.25, 1, 30])
def test_estimated_errors_with_weights_and_a_column_that_some_partitions_lack(scale):
    X = simulate("estimated", 2000).assign(y=lambda X: X.x.where(X["size"] > 1) / 2)
    X["w"] = scale * np.random.default_rng(1).integers(0, 4, len(X)) * (X["size"] < 3)
    columns, lazy = ["x", "y", "size", "df"], cut(X, [0.2, 0.5, 0.99])
    prior = skeb.NormalPrior(Normal(sd_column=["size", "size"], sd_df_column="df"))
    expected = clone(prior).fit(X[columns], sample_weight=X.w).variance_
    assert_allclose(fit(prior, lazy[columns], lazy.w).variance_, expected, rtol=1e-4)


def test_a_bad_estimated_error_is_named_and_leaves_no_fit():
    X, prior = simulate("estimated", 400), skeb.NormalPrior(FAMILIES["estimated"])
    X.iloc[250, 2] = -1
    with pytest.raises(ValueError, match=r"partition 1.*degrees of freedom.*row 250 "):
        fit(prior, cut(X, [0.5]))
    with pytest.raises(NotFittedError):
        to_frame(prior, cut(X, [0.5]))


ARRAY = np.random.default_rng(0).normal(0, 2, (300, 2))


@pytest.mark.parametrize("kind", ["equal-tailed", "shortest", "compound", "normal", "widened"])
def test_each_kind_of_interval(kind):
    X = pd.DataFrame({"z": ARRAY[:, 0]}, pd.date_range("2020", periods=300, name="day"))
    prior, lazy = skeb.NormalPrior().fit(X), dd.from_pandas(X, npartitions=4)
    table = to_frame(prior, lazy, 0.8, kind)
    assert table.divisions == lazy.divisions
    assert_frame_equal(table.compute(), prior.posterior(X).to_frame(0.8, kind), check_freq=False)


@pytest.mark.parametrize("n_columns", [1, 2])
@pytest.mark.parametrize("chunks", [(300,), (0, 100, 0, 199, 1, 0)])
def test_the_rows_of_an_array_are_numbered_through(chunks, n_columns):
    X = ARRAY[:, :n_columns]
    prior = skeb.NormalPrior().fit(X)
    table, expected = to_frame(prior, da.from_array(X, (chunks, 1))), prior.posterior(X).to_frame()
    assert_frame_equal(table.compute(), expected)
    assert_frame_equal(table.loc[100:299].compute(), expected.loc[100:299])
    assert_frame_equal(to_frame(prior, da.from_array(X[:0])).compute(), expected[:0])


def test_several_columns_form_an_outer_level():
    X = pd.DataFrame(ARRAY, columns=["b", "a"])
    prior = skeb.NormalPrior().fit(X)
    table, expected = to_frame(prior, cut(X, [0, 0.5])), prior.posterior(X).to_frame()
    assert_frame_equal(table.compute(), expected)
    assert_frame_equal(table["a"].compute(), expected["a"])
    assert_allclose(table["a"]["lfsr"].compute(), expected["a"]["lfsr"])


def test_nothing_is_read_until_asked_and_the_fit_is_frozen():
    X, read = pd.DataFrame({"z": ARRAY[:, 0]}), []
    prior = skeb.NormalPrior().fit(X)
    expected = prior.posterior(X).to_frame()
    table = to_frame(prior, dd.from_map(lambda k: read.append(k) or X, range(3), meta=X[:0]))
    prior.fit(3 * X)
    assert not read
    assert_frame_equal(table.partitions[1].compute(), expected)
    assert_frame_equal(
        table[table.lfsr < 0.05][["lower"]].head(), expected.query("lfsr < 0.05")[["lower"]].head()
    )


@pytest.mark.parametrize("call", [transform, to_frame])
def test_wrong_columns_are_refused_at_once(call):
    X = pd.DataFrame(ARRAY, columns=["a", "b"])
    prior, lazy = skeb.NormalPrior().fit(X), cut(X, [0.5])
    with pytest.raises(ValueError, match="same order"):
        call(prior, lazy[["b", "a"]])
    with pytest.raises(ValueError, match="now missing"):
        call(prior, lazy[["a"]])
    with pytest.raises(ValueError, match="expecting 2 features"):
        call(skeb.NormalPrior().fit(ARRAY), da.ones((10, 3)))
    with pytest.raises(TypeError, match="must be a Dask"):
        call(prior, X)


def test_what_cannot_make_a_table_is_refused_at_once():
    prior, lazy = skeb.NormalPrior().fit(ARRAY), da.from_array(ARRAY, (100, 2))
    with pytest.raises(ValueError, match="level"):
        to_frame(prior, lazy, 95)
    with pytest.raises(ValueError, match="kind"):
        to_frame(prior, lazy, kind="widest")
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        to_frame(prior, lazy[lazy[:, 0] > 0])
    with pytest.raises(ValueError, match="number of columns"):
        to_frame(prior, lazy[:, lazy[0] > 0])
    with pytest.raises(ValueError, match="has no posterior"):
        to_frame(skeb.SelectLocalFdr(), lazy)
