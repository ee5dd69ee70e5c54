"""Discoveries at a false discovery rate of 0.1."""

from functools import partial

import numpy as np
import pandas as pd
from comparison import Scenario, means, run
from report import heading, table
from scipy import stats

import skeb

N, LEVEL = 6000, 0.1


def z_tests(share_real, rng, show_covariate=True, size=lambda _: 2.6):
    covariate = rng.random(N)
    is_real = rng.random(N) < share_real(covariate)
    z = rng.normal(is_real * rng.normal(size(covariate), 0.5, N))
    tests = pd.DataFrame({"p_value": 2 * stats.norm.sf(abs(z)), "true": is_real})
    return tests.assign(covariate=covariate) if show_covariate else tests


def coin_tests(rng):
    is_real, tosses = rng.random(N) < 0.2, rng.integers(5, 40, N)
    heads = rng.binomial(tosses, np.where(is_real, 0.8, 0.5))
    p_values = stats.binom.sf(heads - 1, tosses, 0.5)
    return pd.DataFrame({"p_value": p_values, "covariate": tosses, "true": is_real})


def three_a_side(sds, rng):
    is_real = rng.random(N) < 0.1
    shifts = np.outer(is_real * rng.normal(0, 3, N), [0, 0, 0, 1, 1, 1])
    return pd.DataFrame(rng.normal(shifts, sds(rng)[:, None])).add_prefix("x").assign(true=is_real)


def by_skeb(tests):
    return skeb.false_discovery_rates(tests.p_value, covariates=tests.get("covariate"))


def by_benjamini_hochberg(tests):
    return pd.DataFrame({"q_value": stats.false_discovery_control(tests.p_value)})


def by_screen(features):
    screen = skeb.SelectLocalFdr(fdr=LEVEL).fit(features.to_numpy().T, [0, 0, 0, 1, 1, 1])
    return pd.DataFrame({"q_value": screen.qvalues_})


def judge(tests, answer):
    found = tests.true[answer.q_value <= LEVEL]
    return {"real": found.sum(), "false_share": (~found).sum() / max(len(found), 1)}


METHODS = {"skeb": by_skeb, "BH": by_benjamini_hochberg}
PLAIN = {
    "5% real": partial(z_tests, lambda _: 0.05, show_covariate=False),
    "40% real": partial(z_tests, lambda _: 0.4, show_covariate=False),
}
WITH_COVARIATE = {
    "A covariate says where they are": partial(z_tests, lambda x: 0.01 + 0.5 * x**4),
    "A covariate says how strong": partial(z_tests, lambda _: 0.15, size=lambda x: 0.5 + 3 * x),
    "A useless covariate": partial(z_tests, lambda _: 0.1),
    "Discrete tests, with their sizes": coin_tests,
}
SCREENS = {
    "Three samples a side": partial(three_a_side, lambda rng: (6 / rng.chisquare(6, N)) ** 0.5),
    "The same, a fifth far noisier": partial(
        three_a_side, lambda rng: rng.lognormal(1.5 * (rng.random(N) < 0.2), 0.15)
    ),
}
SCENARIOS = [
    Scenario(name, draw, judge, methods, peers, 20)
    for draws, methods, peers in [
        (PLAIN, METHODS, ("qvalue",)),
        (WITH_COVARIATE, METHODS, ("qvalue", "IHW")),
        (SCREENS, {"skeb": by_screen}, ("limma",)),
    ]
    for name, draw in draws.items()
]


def sections():
    scores, columns = means(run(SCENARIOS)), ["skeb", "BH", "qvalue", "IHW", "limma"]
    cells = scores.apply(lambda own: f"{own.real:.0f} ({own.false_share:.3f})", axis=1)
    yield heading("Discoveries")
    yield f"""\
Real effects found among {N:,} independent tests at a q-value of {LEVEL}, and in brackets the share
of the list that is false, over 20 samples. That share is known to about 0.005. BH is Benjamini and
Hochberg's rule. skeb is ``false_discovery_rates``, and in the last two rows ``SelectLocalFdr``.
"""
    rows = [[own.name, *(cells[own.name].get(name, "") for name in columns)] for own in SCENARIOS]
    yield table(["Tests", *columns], rows)
