"""Several measurements a case, beside mashr and each column alone."""

from functools import partial

import numpy as np
import pandas as pd
from comparison import Scenario, means, run
from kinds_of_table import against_peers
from report import heading, table

import skeb

N, K = 1500, 6
FAMILY = skeb.families.Normal(sd_column=[f"se{place}" for place in range(K)])


def some_rows(rng):
    return rng.random((N, 1)) < 0.4


EFFECTS = {
    "The same in every column, or none": lambda rng: some_rows(rng) * rng.normal(0, 2, (N, 1)),
    "In one column, or none": lambda rng: (
        some_rows(rng) * rng.normal(0, 4, (N, 1)) * np.eye(K)[rng.integers(K, size=N)]
    ),
    "Two long-tailed factors": lambda rng: rng.standard_t(4, (N, 2)) @ rng.normal(0, 0.8, (2, K)),
    "Unrelated columns": lambda rng: rng.laplace(0, 1.5, (N, K)) * (rng.random((N, K)) < 0.4),
}


def draw(effects, rng):
    true, se = effects(rng) * np.ones(K), rng.lognormal(0, 0.3, (N, K))
    parts = {"x": rng.normal(true, se), "se": se, "true": true}
    return pd.concat([pd.DataFrame(own).add_prefix(name) for name, own in parts.items()], axis=1)


def fitted(kind, cases):
    return kind(family=FAMILY).fit(cases).posterior(cases)


def judge(cases, answer):
    true = cases.filter(like="true").to_numpy()
    if isinstance(answer, pd.DataFrame):
        return {"error": np.mean((answer.to_numpy() - true) ** 2)}
    lower, upper = answer.interval(0.95)
    covered = (lower <= true) & (true <= upper)
    return {"error": np.mean((answer.mean() - true) ** 2), "all": covered.mean()}


METHODS = {
    "skeb": partial(fitted, skeb.MultivariateShrinker),
    "each column alone": partial(fitted, skeb.TweedieShrinker),
}
SCENARIOS = [
    Scenario(name, partial(draw, effects), judge, METHODS, ("mashr",), 4)
    for name, effects in EFFECTS.items()
]


def sections():
    scores = means(run(SCENARIOS))
    yield heading("Several measurements a case")
    yield f"""\
``MultivariateShrinker`` on {N:,} rows of {K} columns, over 4 samples. mashr has its canonical
patterns and those that it learns from the strong rows.
"""
    rows = [
        [name, against_peers(scores.loc[name]), f"{scores['all'][name, 'skeb']:.1%}"]
        for name in EFFECTS
    ]
    yield table(["Effects", "Squared error over the peer's", "Coverage"], rows)
