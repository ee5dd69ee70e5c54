"""Against a real cluster of two worker processes on this machine."""

import os
import time

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold

import skeb
from skeb.families import Normal, Poisson

distributed = pytest.importorskip("distributed")
da, dd = pytest.importorskip("dask.array"), pytest.importorskip("dask.dataframe")

pytestmark = pytest.mark.xdist_group("dask")


@pytest.mark.filterwarnings("ignore:The cases vary less")  # all are ones
def test_progress_without_a_cluster(capsys):
    skeb.distributed.fit(skeb.NormalPrior(), da.ones((1000, 1), chunks=100), verbose=True)
    assert "Summarising: 100%" in capsys.readouterr().err


@pytest.fixture(scope="module")
def client():
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        yield client


def cases(n):
    rng = np.random.default_rng(0)
    se = np.exp(rng.uniform(-1, 1, n))
    effects = (rng.random(n) < 0.2) * 1.5 * rng.standard_t(5, n)
    return pd.DataFrame(
        {"z": rng.normal(effects), "x": rng.normal(effects, se), "se": se}, np.arange(n) * 2
    )


@pytest.mark.thorough
@pytest.mark.parametrize("n", [3000, 200_000])
@pytest.mark.parametrize(
    "estimator",
    [skeb.TweedieShrinker(), skeb.LindseyDensity(df="cv"), skeb.NPMLEPrior(), skeb.LocalFdr()],
    ids=repr,
)
def test_an_array_gives_the_fit_in_memory(client, estimator, n):
    X = cases(n)[["z", "z"]].to_numpy(copy=True)
    X[: n // 2, 1] = np.nan
    chunked = da.from_array(X, chunks=(n // 11, 1))
    lazy = skeb.distributed.transform(skeb.distributed.fit(clone(estimator), chunked), chunked)
    assert isinstance(lazy, da.Array)
    assert_allclose(lazy.compute(), clone(estimator).fit_transform(X), atol=1e-3)


def test_a_frame_with_errors_and_an_empty_partition(client):
    X = cases(200_000)[["x", "se"]]
    frame = dd.from_pandas(X, npartitions=10)
    frame, X = frame.map_partitions(lambda part: part.loc[50_000:]), X.loc[50_000:]
    shrinker = skeb.TweedieShrinker(family=Normal(sd_column="se"))
    result = skeb.distributed.transform(skeb.distributed.fit(shrinker, frame), frame).compute()
    assert list(result) == ["x"] and result.index.equals(X.index)
    assert np.abs((result.x - clone(shrinker).fit_transform(X)[:, 0]) / X.se).max() < 1e-3


def test_weights_and_errors(client):
    counts, n_species = skeb.datasets.load_butterflies()
    prior, X = skeb.GModelPrior(Poisson(support=(1, 24))), da.from_array(counts, chunks=5)
    skeb.distributed.fit(prior, X, da.from_array(n_species, chunks=5))
    assert_array_equal(prior.weights_, clone(prior).fit(counts, sample_weight=n_species).weights_)
    with pytest.raises(ValueError, match=r"In partition 4.*support.*row 23 "):
        skeb.distributed.fit(prior, X + 1)


def test_two_passes_and_the_whole_table(client):
    X = cases(900)
    for estimator, own in [
        (skeb.NormalPrior(Normal(sd_column="se", sd_df=30)), X[["x", "se"]]),
        (skeb.CovariateShrinker("se"), X[["z", "se"]]),
    ]:
        frame = dd.from_pandas(own, npartitions=3)
        table = skeb.distributed.to_frame(skeb.distributed.fit(estimator, frame), frame)
        expected = clone(estimator).fit(own).posterior(own).to_frame()
        pd.testing.assert_frame_equal(table.compute(), expected, atol=1e-6)


@pytest.mark.thorough
def test_joblibs_backend_runs_searches_and_bootstraps_on_the_cluster(client):
    X = cases(600)[["z"]].to_numpy()
    features, y = skeb.datasets.make_xor(400, 170, random_state=0)

    def results(n_jobs):
        grid, cv = {"df": [3, 5]}, KFold(2, shuffle=True, random_state=0)
        return (
            skeb.BootstrapPrior(n_boot=6, n_jobs=n_jobs, random_state=0).fit_transform(X),
            skeb.InteractionScreen(3, n_jobs=n_jobs).fit(features, y).scores_,
            GridSearchCV(skeb.LindseyDensity(), grid, cv=cv, n_jobs=n_jobs).fit(X).best_score_,
        )

    before = client.run(lambda dask_worker: dask_worker.state.executed_count)
    with joblib.parallel_config("dask"):
        remote = results(-1)
    assert (
        sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        >= sum(before.values()) + 3
    )
    for ours, local in zip(remote, results(1), strict=True):
        assert_allclose(ours, local, rtol=1e-9)


def test_a_worker_lost_mid_run_changes_nothing(client, tmp_path):
    X, marker = cases(200_000)[["z"]].to_numpy(), tmp_path / "died"

    def die_once(block, block_id=None):
        time.sleep(0.02)
        if block_id[0] == 12 and not marker.exists():
            marker.touch()
            os._exit(1)
        return block

    chunked = da.from_array(X, chunks=10_000).map_blocks(die_once, meta=X[:0])
    fitted = skeb.distributed.fit(skeb.NPMLEPrior(), chunked)
    assert marker.exists()
    assert_allclose(fitted.transform(X), skeb.NPMLEPrior().fit_transform(X), atol=1e-3)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:The cases vary less")  # all are ones
def test_progress_on_a_cluster(client, capsys):
    skeb.distributed.fit(skeb.NormalPrior(), da.ones((1000, 1), chunks=100), verbose=True)
    assert "Summarising: 100%" in capsys.readouterr().err
