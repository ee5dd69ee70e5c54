"""Hayashi (2025), local empirical Bayes correction for Bayesian modeling."""

import numpy as np
from report import heading, numbers, table

import skeb

EFFECTS = {
    "1": lambda rng: 1,
    "3": lambda rng: 3,
    "N(1, 1)": lambda rng: rng.normal(1, 1, 100),
    "N(3, 1)": lambda rng: rng.normal(3, 1, 100),
    "exponential, mean 1": lambda rng: rng.exponential(1, 100),
    "exponential, mean 3": lambda rng: rng.exponential(3, 100),
}


def sections():
    rng, se, rows = np.random.default_rng(0), np.sqrt(2 / 15), []
    for name, draw in EFFECTS.items():
        errors = []
        for _ in range(10):
            slopes = np.zeros((1000, 1))
            slopes[:100, 0] = draw(rng)
            estimated_se = se * np.sqrt(rng.chisquare(28, (1000, 1)) / 28)
            draws = rng.normal(slopes, se) + estimated_se * rng.standard_t(28, (1000, 2000))
            scores = skeb.PosteriorScores().fit_transform(draws)
            shrunk = [
                skeb.TweedieShrinker(m).fit_transform(scores) for m in (skeb.LindseyDensity(), None)
            ]
            errors.append([np.mean((own - slopes / se) ** 2) for own in (scores, *shrunk)])
        rows.append([name, *numbers(np.mean(errors, axis=0)).split(", ")])
    yield heading("Hayashi (2025): posterior scores")
    yield """\
The paper shows histograms and no numbers. This is the squared error of the scores in its six
simulations, over ten samples, with draws from the exact posterior of its linear model.
"""
    yield table(["Non-null slopes", "Uncorrected", "Lindsey", "Default"], rows)
