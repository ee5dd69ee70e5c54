"""Ranks of 100,000 cases, beside the intervals of the same posterior."""

from functools import partial

import numpy as np
from common import Row, best_time, draw, seconds

import skeb
from skeb.families import Binomial, Normal, Poisson


def ranking(n=100_000):
    rng = np.random.default_rng(0)
    rates, exposure, trials = rng.gamma(2, 2, n), rng.lognormal(size=n), rng.integers(5, 300, n)
    tables = {
        "equal errors": (Normal(), draw(n)[0]),
        "unequal errors": (Normal(sd_column=1), draw(n, unequal=True)[0]),
        "counts": (Poisson(), rng.poisson(rates)[:, None]),
        "counts with exposures": (
            Poisson(exposure_column=1),
            np.c_[rng.poisson(rates * exposure), exposure],
        ),
        "successes in trials": (
            Binomial(trials_column=1),
            np.c_[rng.binomial(trials, rng.beta(3, 20, n)), trials],
        ),
    }
    tests = np.repeat(np.arange(n), rng.integers(2, 6, n))[:n]
    for name, (family, X) in tables.items():
        posterior = skeb.TweedieShrinker(family=family).fit(X).posterior(X)
        ours, theirs = (
            best_time(method, 1 if X.shape[1] > 1 else 9)[0]
            for method in (posterior.expected_rank, posterior.interval)
        )
        others = {
            "rank_interval": posterior.rank_interval,
            "prob_top(100)": partial(posterior.prob_top, 100),
            "prob_best": posterior.prob_best,
            "prob_best in groups of 2 to 5": partial(posterior.prob_best, tests),
        }
        yield Row(
            f"expected_rank, {n:,} cases, {name}",
            seconds(ours),
            f"interval {seconds(theirs)}",
            f"{ours / theirs:.2f} times its time",
            ", ".join(f"{key} {seconds(best_time(own, 1)[0])}" for key, own in others.items()),
        )
