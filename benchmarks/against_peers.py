"""skeb beside mixsqp, fdrtool and statsmodels, on the same data."""

from functools import cache

import numpy as np
from common import Row, best_time, draw, run_r, seconds
from scipy import stats

import skeb
from skeb.families import Normal


@cache
def mixsqp(n, unequal):
    return run_r("mixsqp", draw(n, unequal)[0])


def versus(work, elapsed, name, peer, accuracy=""):
    if peer is None:
        return Row(work, seconds(elapsed), f"{name} skipped", "")
    return Row(
        work,
        seconds(elapsed),
        f"{name} {seconds(peer[0])}",
        f"{peer[0] / elapsed:.0f} times faster",
        accuracy,
    )


def mean_log_likelihood(X, grid, weights):
    used, sd = weights > 0, X[:, 1:] if X.shape[1] > 1 else 1
    return np.log(stats.norm.pdf(X[:, :1], grid[used], sd) @ weights[used] / weights.sum()).mean()


def npmle():
    for unequal in (False, True):
        X, peer = draw(100_000, unequal)[0], mixsqp(100_000, unequal)
        grid = np.linspace(X[:, 0].min(), X[:, 0].max(), 300)
        prior = skeb.NPMLEPrior(Normal(sd_column=1 if unequal else None), grid)
        elapsed, _ = best_time(lambda prior=prior, X=X: prior.fit(X))
        gain = peer and np.subtract(
            *(mean_log_likelihood(X, grid, w) for w in (prior.weights_[0], peer[1]))
        )
        work = f"NPMLE fit, N = 100,000{', unequal errors' * unequal}"
        yield versus(work, elapsed, "mixsqp", peer, f"mean log-likelihood {gain or 0:+.1e}")


def default():
    (X, effects), peer = draw(10_000), mixsqp(10_000, False)
    elapsed, fit = best_time(lambda: skeb.TweedieShrinker().fit(X))
    accuracy = ""
    if peer:
        grid = np.linspace(X.min(), X.max(), 300)
        joint = stats.norm.pdf(X - grid) * peer[1]
        errors = [
            np.mean((e - effects) ** 2)
            for e in (fit.transform(X)[:, 0], joint @ grid / joint.sum(1))
        ]
        accuracy = "squared error {:.4f} against {:.4f}".format(*errors)
    yield versus("Default fit, N = 10,000", elapsed, "mixsqp", peer, accuracy)

    X, effects = draw(1_000_000, unequal=True)
    elapsed, table = best_time(lambda: skeb.shrink(X[:, 0], X[:, 1]), 3)
    coverage = np.mean((table.lower <= effects) & (effects <= table.upper))
    work = "shrink with unequal errors and intervals, N = 1 million"
    yield versus(
        work, elapsed, "mixsqp at 100,000", mixsqp(100_000, True), f"coverage {coverage:.3f}"
    )


def local_fdr():
    X, effects = draw(1_000_000)
    elapsed, ours = best_time(lambda: skeb.LocalFdr().fit_transform(X)[:, 0])
    try:
        from statsmodels.stats.multitest import local_fdr as statsmodels_fdr

        # Its default polynomial, of degree 7, overflows on these data.
        statsmodels = best_time(lambda: statsmodels_fdr(X[:, 0], deg=5), 2)
    except (ImportError, ValueError):
        statsmodels = None
    for name, peer in {"fdrtool": run_r("fdrtool", X), "statsmodels": statsmodels}.items():
        scores = [np.mean((fdr - (effects == 0)) ** 2) for fdr in (ours, peer[1] if peer else ours)]
        accuracy = "Brier score {:.4f} against {:.4f}".format(*scores)
        yield versus("Local fdr, N = 1 million", elapsed, name, peer, accuracy)
