"""The two feature screens, beside scikit-learn's and a plain loop."""

import os
import warnings
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from common import Row, best_time, draw, seconds
from sklearn.feature_selection import SelectFdr

import skeb
from skeb.feature_selection import _search


def selector():
    rng, effects = np.random.default_rng(1), draw(100_000)[1]
    y = np.arange(200) % 2
    X = rng.standard_normal((200, 100_000)) + np.outer(y, effects / np.sqrt(50))
    ours, theirs = (
        best_time(lambda s=s: s.fit(X, y))
        for s in (skeb.SelectLocalFdr(fdr=0.1), SelectFdr(alpha=0.1))
    )
    kept = [effects[fit.get_support()] for _, fit in (ours, theirs)]
    yield Row(
        "SelectLocalFdr, 200 by 100,000",
        seconds(ours[0]),
        f"SelectFdr {seconds(theirs[0])}",
        f"{ours[0] / theirs[0]:.1f} times its time",
        " against ".join(f"{len(own)} kept ({np.mean(own == 0):.1%} null)" for own in kept),
    )


def one_triplet(bits, response, triplet):
    i, j, k = triplet
    cells = 4 * bits[i] + 2 * bits[j] + bits[k]
    counts, sums = np.bincount(cells, minlength=8), np.bincount(cells, response, 8)
    return np.sum(sums[counts > 0] ** 2 / counts[counts > 0])


def triplets():
    path = Path(os.environ.get("SKEB_DATA", ""), "vantveer_matrix.csv.gz")
    if not path.exists():
        yield Row("All triplets of van 't Veer's genes", "skipped: set SKEB_DATA", "", "")
        return
    table = pd.read_csv(path)
    X, y = table.iloc[:, 2:].to_numpy(), table.Censoring.to_numpy()
    bits, response = (
        (np.median(X, axis=0) < X).T.astype(int, order="C"),
        (y - y.mean()) / y.std(ddof=1),
    )
    sample = np.random.default_rng(0).integers(len(bits), size=(50_000, 3)).tolist()
    loop = best_time(lambda: [one_triplet(bits, response, t) for t in sample], 3)[0] / len(sample)

    for name, least in {"NumPy only": np.inf, "fast extra": 0}.items():
        work = f"All triplets of van 't Veer's 4705 genes, {name}"
        if not least and find_spec("numba") is None:
            yield Row(work, "skipped: no numba", "", "")
            continue
        screen = skeb.InteractionScreen(3, n_jobs=-1, min_interactions=1)
        with mock.patch.object(_search, "_MIN_COMPILED_TESTS", least), warnings.catch_warnings():
            warnings.simplefilter("ignore", skeb.exceptions.DataWarning)
            elapsed = best_time(lambda screen=screen: screen.fit(X, y), 1)[0]
        error = abs(
            screen.scores_[0] - one_triplet(bits, response, (screen.interactions_[0] * 3)[:3])
        )
        yield Row(
            work,
            seconds(elapsed),
            f"loop {1e6 * loop:.1f} µs a triplet",
            f"{loop * screen.n_tests_ / elapsed:.0f} times faster",
            f"{screen.n_tests_:,} tests; best Q {screen.scores_[0]:.1f}, off by {error:.0e}",
        )
