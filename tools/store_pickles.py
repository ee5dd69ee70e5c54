"""Store a fit of every estimator, with its results, as the test of one pickle format.

Usage: python tools/store_pickles.py FORMAT

FORMAT is a number, with a letter after it if the format only adds to that number's fields.

Run it under the oldest supported dependencies, whose pickles the newer ones can read.
"""

import gzip
import pickle
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import skeb
from skeb.families import Binomial, Gamma, Normal, Poisson

rng = np.random.default_rng(0)
covariate, sizes = rng.integers(2, size=(300, 1)) * 1.0, rng.integers(5, 20, (300, 1)) * 1.0
z = rng.normal(0, np.where(rng.random((300, 1)) < 0.9, 1, 3))
counts = rng.binomial(sizes.astype(int), rng.beta(2, 5, (300, 1))) * 1.0
shifted, wide = np.c_[z + 2 * covariate, covariate], rng.normal(size=(60, 80))
simple = skeb.NormalPrior()
errors = np.where(np.arange(300)[:, None] % 3, 1e-9, 1.0)
days = pd.DataFrame({"x": shifted[:, 0], "day": covariate[:, 0].astype(int).astype("M8[D]")})

CASES = [
    (skeb.AveragedPrior(Poisson(exposure_column=1)), np.c_[counts, sizes]),
    (skeb.AveragedPrior(Normal(sd_column=1)), np.c_[3 * z * errors, errors]),
    (skeb.AveragedPrior(Gamma(2)), np.r_[[[0.0]], rng.gamma(2, np.exp(z / 2))]),
    (skeb.BootstrapPrior(simple, n_boot=5, random_state=0), z),
    (skeb.ChiSquaredTweedie(1), z**2),
    (skeb.CovariateShrinker(marginal=simple), shifted),
    (skeb.GModelPrior(Binomial(trials_column=1), df="cv"), np.c_[counts, sizes]),
    (skeb.InteractionScreen(min_interactions=2), wide[:, :12]),
    (skeb.LindseyDensity(), z),
    (skeb.LindseyDensity(df="cv"), z),
    (skeb.LocalFdr("mle", skeb.LindseyDensity()), z),
    (skeb.LocalLinearDensity(), z),
    (skeb.NPMLEPrior(Gamma(2), smoothing=0.5), np.exp(z / 2)),
    (skeb.NormalPrior(Normal(sd_column=1)), np.c_[z, sizes / 10]),
    (skeb.NPMLEPrior(), rng.normal(0, 2, (30_000, 1))),
    (skeb.OptOutShrinker(simple), z),
    (skeb.PosteriorScores(), wide),
    (skeb.RelevanceShrinker(marginal=simple), shifted),
    (skeb.ScaleMixturePrior(), z),
    (skeb.ScoreMatchingDerivative(), z),
    (skeb.SelectLocalFdr(k=3, marginal=simple), wide),
    (skeb.SiblingShrinker(marginal=simple), shifted),
    (skeb.SiblingShrinker("day", marginal=simple), days),
    (skeb.SiblingShrinker(window=0.5, marginal=simple), np.c_[z + sizes, sizes]),
    (skeb.SkewedTweedie(0.1), z),
    (skeb.TweedieShrinker(skeb.LindseyDensity(), monotone=True), z),
    (skeb.VariableVarianceTweedie(t_df=20), z),
]

records = {}
for estimator, X in CASES:
    estimator.fit(X, np.arange(len(X)) % 2)
    rows = X[:4].copy()
    intervals = estimator.posterior(rows).interval() if hasattr(estimator, "posterior") else None
    records[repr(estimator)] = (
        pickle.dumps(estimator, 4),
        rows,
        estimator.transform(rows),
        intervals,
    )

name = re.sub(r"\d+", lambda number: number[0].zfill(3), sys.argv[1])
path = Path(__file__).parents[1] / f"tests/robustness/pickles/format_{name}.pkl.gz"
path.parent.mkdir(exist_ok=True)
with path.open("xb") as file:  # a stored format is never rewritten
    file.write(gzip.compress(pickle.dumps(records, 4), mtime=0))
