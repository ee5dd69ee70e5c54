"""How many signs are wrong in lists that are cut by lfsr or by s-value."""

from functools import partial

import numpy as np
import pandas as pd
from comparison import Scenario, means, run
from estimates import PRIORS, draw
from report import heading, table

import skeb

EFFECTS = "Laplace", "95% tiny, the rest large", "90% zeros"


def signs(marginal, cases):
    shrinker = skeb.TweedieShrinker(marginal, skeb.families.Normal(sd_column="se"))
    posterior = shrinker.fit(cases).posterior(cases)
    columns = np.c_[np.sign(posterior.mean()), posterior.lfsr(), posterior.svalues()]
    return pd.DataFrame(columns, columns=["sign", "lfsr", "s_value"])


def judge(cases, answer):
    is_wrong = answer.sign != np.sign(cases.true)
    return {name: is_wrong[answer[name] <= 0.05].mean() for name in ("lfsr", "s_value")}


METHODS = {"default": partial(signs, None), "mixture": partial(signs, skeb.ScaleMixturePrior())}
SCENARIOS = [
    Scenario(name, partial(draw, PRIORS[name], 5000, 0.5), judge, METHODS, (), 20)
    for name in EFFECTS
]


def sections():
    scores = means(run(SCENARIOS))
    yield ".. _wrong-signs:\n"
    yield heading("Are the signs as sure as claimed?")
    yield """\
The share of a list whose sign is wrong, or whose effect is zero, over 20 samples of 5,000 cases
with unequal errors. It should be well under 5% in the first column, and at most 5% in the others.
"""
    cells = [("default", "lfsr"), ("default", "s_value"), ("mixture", "s_value")]
    rows = [[name, *(f"{scores.loc[(name, m), cut]:.1%}" for m, cut in cells)] for name in EFFECTS]
    header = ["Effects", "lfsr up to 0.05", "s-value up to 0.05", "The same, ``ScaleMixturePrior``"]
    yield table(header, rows)
    yield """\
Data cannot tell zeros from tiny effects, and the default allows for both. Where the zeros are
exact, it is therefore too hopeful about the doubtful cases at the end of a list. Cut by lfsr, or if
you expect exact zeros, use ``ScaleMixturePrior`` or a q-value.
"""
