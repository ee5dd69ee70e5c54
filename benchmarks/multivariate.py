"""Time and memory of the joint fit, with unequal errors, at the sizes of large real tables."""

import tracemalloc

import numpy as np
from common import Row, best_time, seconds

import skeb
from skeb.families import Normal

SHAPES = [(2000, 10), (10_000, 10), (100_000, 10), (1_000_000, 10), (20_000, 50)]


def three_factors(rng, shape):
    common = rng.normal(size=(shape[0], 3)) @ rng.normal(0, 0.7, (3, shape[1]))
    return rng.normal(common, 0.3) * rng.choice([0, 1, 3], (shape[0], 1), p=[0.6, 0.3, 0.1])


def full_rank(rng, shape):
    lags = np.abs(np.subtract.outer(*[np.arange(shape[1])] * 2))
    effects = rng.multivariate_normal(np.zeros(shape[1]), 0.8**lags, shape[0])
    return effects * rng.choice([0, 1, 3], (shape[0], 1), p=[0.6, 0.3, 0.1])


def independent(rng, shape):
    return rng.normal(0, 3, shape) * (rng.random(shape) < 0.2)


def multivariate():
    runs = [(three_factors, shape) for shape in SHAPES]
    runs += [(kind, shape) for kind in (full_rank, independent) for shape in SHAPES[2::2]]
    for kind, shape in runs:
        rng = np.random.default_rng(0)
        effects, se = kind(rng, shape), np.exp(rng.uniform(-0.7, 0.7, shape))
        X, family = np.c_[rng.normal(effects, se), se], Normal(sd_column=range(-shape[1], 0))
        joint = skeb.MultivariateShrinker(family)
        (ours, means), (theirs, alone) = (
            best_time(lambda own=own, X=X: own.fit_transform(X), 1)
            for own in (joint, skeb.TweedieShrinker(family=family))
        )
        tracemalloc.start()
        joint.fit_transform(X)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        errors = [np.mean((own - effects) ** 2) for own in (means, alone)]
        yield Row(
            f"MultivariateShrinker, {shape[0]:,} by {shape[1]}, {kind.__name__.replace('_', ' ')}",
            seconds(ours),
            f"each column alone {seconds(theirs)}",
            f"{ours / theirs:.1f} times its time",
            f"squared error {errors[0]:.3f} against {errors[1]:.3f}; {peak / 1e6:.0f} MB",
        )
