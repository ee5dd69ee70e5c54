"""Tables with each kind of noise, and the estimator and the whole call for each.

The release is timed through this module too, so it must import there.
"""

from functools import partial
from inspect import signature

import numpy as np
import pandas as pd
from common import chosen, draw

import skeb
from skeb.families import Binomial, Normal, Poisson

SCENARIOS = {
    "equal": "equal errors",
    "unequal": "unequal errors",
    "binomial": "binomial counts",
    "poisson": "Poisson counts with wide exposures",
    "estimated": "errors estimated on 6 degrees of freedom",
    "covariates": "five covariates",
}
COVARIATES = list("abcde")
ERROR_DF = 6


def chosen_scenarios(default, among=SCENARIOS):
    """Return those of the scenarios asked for that a benchmark can run."""
    names = chosen("BENCH_SCENARIOS", default)
    if unknown := set(names) - set(SCENARIOS):
        raise SystemExit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(SCENARIOS)}.")
    return [name for name in names if name in among]


def make_table(scenario, n, seed=0):
    """Return a frame whose column x holds the values."""
    rng = np.random.default_rng([seed, 1])
    if scenario == "binomial":
        trials = np.ceil(rng.lognormal(4, 1.2, n))
        successes = rng.binomial(trials.astype(int), rng.beta(4, 16, n))
        return pd.DataFrame({"x": successes, "trials": trials}, dtype=float)
    if scenario == "poisson":
        exposure = rng.lognormal(2, 1.5, n)
        events = rng.poisson(exposure * rng.gamma(4, 0.25, n))
        return pd.DataFrame({"x": events, "exposure": exposure}, dtype=float)
    if scenario == "equal":
        return pd.DataFrame(draw(n, seed=seed)[0], columns=["x"])
    table = pd.DataFrame(draw(n, unequal=True, seed=seed)[0], columns=["x", "se"])
    if scenario == "estimated":
        table["se"] *= np.sqrt(rng.chisquare(ERROR_DF, n) / ERROR_DF)
    if scenario == "covariates":
        table[COVARIATES] = rng.normal(size=(n, len(COVARIATES)))
        table["x"] += np.sin(table.a) + table.b / 2
    return table


def make_estimator(scenario):
    """Return the default shrinker. It names columns by position, so it takes arrays too."""
    if scenario == "covariates":
        return skeb.CovariateShrinker([2, 3, 4, 5, 6], family=Normal(sd_column=1))
    families = {
        "equal": Normal,
        "unequal": partial(Normal, sd_column=1),
        "binomial": partial(Binomial, trials_column=1),
        "poisson": partial(Poisson, exposure_column=1),
        "estimated": partial(Normal, sd_column=1, sd_df=ERROR_DF),
    }
    return skeb.TweedieShrinker(family=families[scenario]())


def whole_call(scenario, table):
    """Return the shortest way to a table of results in this version, or None if it has none."""
    takes = signature(skeb.shrink).parameters
    if scenario in ("equal", "unequal"):
        return partial(skeb.shrink, table.x, table.get("se", 1.0))
    if scenario == "estimated":
        return partial(skeb.shrink, table.x, table.se, se_df=ERROR_DF) if "se_df" in takes else None
    if scenario == "covariates" and "covariates" in takes:
        return partial(skeb.shrink, table.x, table.se, covariates=table[COVARIATES])
    if scenario != "covariates" and hasattr(skeb, "shrink_counts"):
        size = table.columns[1]
        return partial(skeb.shrink_counts, table.x, **{size: table[size]})
    return lambda: make_estimator(scenario).fit(table).posterior(table).to_frame()
