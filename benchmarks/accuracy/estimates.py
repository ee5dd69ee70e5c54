"""Estimates with known errors: the default's regret beside its peers', and its coverage."""

from functools import partial

import numpy as np
import pandas as pd
from comparison import Scenario, means, run
from kinds_of_table import by_shrink
from report import heading, table
from scipy import stats
from textbook import TEXTBOOK

# Effects are drawn from these points, so the ideal estimate is an exact sum over them.
POINTS = np.arange(-1500, 1501) / 50


def at(place):
    return 1.0 * (place == POINTS)


def like(distribution):
    masses = distribution.cdf(POINTS + 0.01) - distribution.cdf(POINTS - 0.01)
    return masses / masses.sum()


PRIORS = {
    "Bell-shaped": like(stats.norm(0.5, 1.2)),
    "Laplace": like(stats.laplace()),
    "Long tails": like(stats.t(2.5, scale=0.6)),
    "90% zeros": 0.9 * at(0) + 0.1 * like(stats.norm(0, 3)),
    "85% zeros, the rest positive": 0.85 * at(0) + 0.15 * like(stats.expon(scale=2.5)),
    "95% tiny, the rest large": 0.95 * like(stats.norm(0, 0.15)) + 0.05 * like(stats.norm(4)),
    "Skewed": like(stats.gamma(2, scale=1.2)),
    "Flat": like(stats.uniform(-1, 5)),
    "Two humps": 0.4 * like(stats.norm(-2, 0.5)) + 0.6 * like(stats.norm(1.5, 0.8)),
    "Three values": 0.2 * at(-2) + 0.5 * at(0) + 0.3 * at(3),
}
DESIGNS = {"250 cases": (250, 0), "2,000 cases": (2000, 0), "2,000, unequal errors": (2000, 0.5)}
PEERS = "ashr", "ashr normal", "ashr half-uniform", "ashr positive", "mixsqp", "deconvolveR"


def draw(prior, n, sd_of_log_error, rng):
    effects, se = rng.choice(POINTS, n, p=prior), rng.lognormal(0, sd_of_log_error, n)
    estimates, points = rng.normal(effects, se), POINTS[prior > 0]
    joint = prior[prior > 0] * stats.norm.pdf(estimates[:, None], points, se[:, None])
    ideal = joint @ points / joint.sum(axis=1)
    return pd.DataFrame({"estimate": estimates, "se": se, "true": effects, "true_ideal": ideal})


def coverage(cases, answer):
    covered = (answer.lower <= cases.true) & (cases.true <= answer.upper)
    count = len(cases) // 20
    return {
        "all": covered.mean(),
        "winners": covered[answer.estimate.nlargest(count).index].mean(),
        "largest": covered[cases.true.nlargest(count).index].mean(),
        "length": (answer.upper - answer.lower).mean(),
    }


def judge(cases, answer):
    regret = np.mean((answer.posterior_mean - cases.true_ideal) ** 2)
    scores = {"regret": regret, "ideal": np.mean((cases.true_ideal - cases.true) ** 2)}
    return {**scores, **(coverage(cases, answer) if "lower" in answer else {})}


SCENARIOS = [
    Scenario(
        f"{name}; {design}",
        partial(draw, prior, *sizes),
        judge,
        {"skeb": by_shrink, **TEXTBOOK},
        PEERS,
        20,
    )
    for name, prior in PRIORS.items()
    for design, sizes in DESIGNS.items()
]


def regret_section(scores):
    theirs = scores.regret.unstack()
    ours = theirs.pop("skeb")
    ratios, best = ours / theirs.min(axis=1), theirs.idxmin(axis=1)
    single = theirs.rdiv(ours, axis=0).apply(stats.gmean)
    ideal = scores.ideal.xs("skeb", level="method")
    loss = (ideal + ours) / (ideal + theirs.min(axis=1)) - 1
    yield heading("How close are the posterior means?")
    yield f"""\
Each cell is the default's :term:`regret` over that of the best of {theirs.shape[1]} peers, which is
named. Below 1, skeb is better. The peer is picked for each cell with hindsight, which no user has.
There are 20 samples a cell, so a ratio can be off by a fifth or more. Errors are 1, or lognormal.
"""
    cells = {key: f"{ratios[key]:.2f} ({best[key]})" for key in ratios.index}
    rows = [[name, *(cells[f"{name}; {design}"] for design in DESIGNS)] for name in PRIORS]
    yield table(["Effects", *DESIGNS], rows)
    yield f"""\
The geometric mean is {stats.gmean(ratios):.2f}. Some peer is better in {(ratios > 1).sum()} cells
of {len(ratios)}, above all one that has the true shape: if you know the shape, use it. Regret is a
small part of the whole squared error, in which skeb trails by at most {loss.max():.0%}.

Against any one peer used throughout, the geometric mean is at most {single.max():.2f}
({single.idxmax()}). Against ashr's default it is {single["ashr"]:.2f}, partly because that takes
the effects to be symmetric about zero, as most of these are not.

"normal" and the three with zeros are textbook priors, fitted here by maximum likelihood. They stand
in for R's ebnm, which has them and was not run. mixsqp fits the nonparametric prior.
"""


def coverage_section(scores):
    ours = scores.xs("skeb", level="method")
    by_design = ours.groupby(ours.index.str.partition("; ").get_level_values(2))
    rows = []
    for design in DESIGNS:
        own = by_design.get_group(design)
        ranges = own.groupby("scenario")[["all", "winners", "largest"]].mean().agg(["min", "max"])
        cells = [f"{low:.1%} to {high:.1%}" for low, high in ranges.T.to_numpy()]
        rows.append([design, *cells, f"{own['all'].min():.1%}"])
    yield heading("Do 95% intervals cover?")
    yield "On the same tables, from the worst of the ten kinds of effects to the best:\n"
    header = ["All cases", "The 5% largest estimates", "The 5% largest true effects"]
    yield table(["Design", *header, "All cases, in the worst single table"], rows)
    yield """\
So coverage holds on average over tables. For cases that are picked by their estimates it is about
as good, unless the large effects are too few to learn from. It does not hold for cases that are
picked by their true effects: see :ref:`what-an-interval-promises`.
"""


def draw_near_zero(n, spread, rng):
    effects = rng.normal(3.0 * (rng.random(n) < 0.1), spread)
    return pd.DataFrame({"estimate": rng.normal(effects), "se": 1.0, "true": effects})


def near_zero_section():
    sizes, spreads = (1000, 10_000, 100_000), (0, 0.1, 0.2, 0.4)
    scenarios = [
        Scenario(f"{n} {sd}", partial(draw_near_zero, n, sd), coverage, {"skeb": by_shrink}, (), 30)
        for n in sizes
        for sd in spreads
    ]
    scores = means(run(scenarios)).droplevel("method")
    cells = scores.apply(lambda own: f"{own['all']:.1%}, {own.length:.2f}", axis=1)
    yield """\
Tiny effects are the hard case, since they look like zeros. Here 90% of the effects lie near 0 and
10% near 3, with the spread shown. Each cell is the coverage and the mean length, over 30 samples. A
classical interval is 3.92 long.
"""
    rows = [[sd, *(cells[f"{n} {sd}"] for n in sizes)] for sd in spreads]
    yield table(["Spread", *(f"{n:,} cases" for n in sizes)], rows)


def sections():
    scores = run(SCENARIOS)
    yield from regret_section(means(scores))
    yield from coverage_section(scores)
    yield from near_zero_section()
