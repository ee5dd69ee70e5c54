"""Time and memory at a million, ten million and a billion cases."""

import time
import tracemalloc

import numpy as np
from common import Row, best_time, draw, seconds
from sklearn.preprocessing import StandardScaler

import skeb
from skeb.families import Normal

ESTIMATORS = {
    "Lindsey": skeb.TweedieShrinker(skeb.LindseyDensity()),
    "g-model": skeb.GModelPrior(),
    "NPMLE": skeb.NPMLEPrior(),
    "LocalFdr": skeb.LocalFdr(),
    "default": skeb.TweedieShrinker(),
    "default with unequal errors": skeb.TweedieShrinker(family=Normal(sd_column=1)),
}


def measure(estimator, X):
    """Return the time of fit_transform, its peak of new memory, and its output."""
    elapsed, output = best_time(lambda: estimator.fit_transform(X))
    tracemalloc.start()
    estimator.fit_transform(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return elapsed, peak, output


def ten_million():
    for name, estimator in ESTIMATORS.items():
        X, effects = draw(10_000_000, "unequal" in name)
        scaler = best_time(lambda X=X: StandardScaler().fit_transform(X))[0]
        small, (elapsed, peak, output) = measure(estimator, X[:1_000_000]), measure(estimator, X)
        error = np.mean((output[:, 0] - (effects == 0 if name == "LocalFdr" else effects)) ** 2)
        yield Row(
            f"fit_transform, N = 10 million, {name}",
            seconds(elapsed),
            f"StandardScaler {seconds(scaler)}",
            f"{elapsed / scaler:.1f} times its time",
            f"squared error {error:.4f}; memory {peak / (X.nbytes + output.nbytes):.2f} of "
            f"input and output; {elapsed / small[0]:.1f} times the time and "
            f"{peak / small[1]:.1f} times the memory of 1 million",
        )


def billion():
    work = "Default fit, then transform, N = 1 billion, two Dask workers of 2 GB"
    try:
        import dask.array as da
        from distributed import Client, LocalCluster
    except ImportError:
        yield Row(work, "skipped: no Dask", "", "")
        return
    size = 5_000_000
    X = da.map_blocks(
        lambda block_id=None: draw(size, seed=block_id[0])[0],
        chunks=((size,) * 200, (1,)),
        meta=np.empty((0, 1)),
    )
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": "2GB"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster):
        generating = best_time(lambda: X.sum().compute(), 1)[0]
        fitting, fit = best_time(lambda: skeb.distributed.fit(skeb.TweedieShrinker(), X), 1)
        start = time.perf_counter()
        skeb.distributed.transform(fit, X).sum().compute()
        transforming = time.perf_counter() - start
    sample, effects = draw(size, seed=200)
    yield Row(
        work,
        f"{seconds(fitting)} + {seconds(transforming)}",
        f"generating alone {seconds(generating)} a pass",
        f"{(fitting + transforming) / (2 * generating):.1f} times its time",
        f"squared error {np.mean((fit.transform(sample)[:, 0] - effects) ** 2):.4f}",
    )
