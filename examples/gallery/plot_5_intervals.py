"""
Intervals that survive selection
================================

A classical interval covers 95% of all cases, but not of the ones that were picked for being
large. A posterior interval covers both, and is shorter.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import skeb
from skeb.plotting import PriorDisplay, ShrinkageDisplay

X, means = skeb.datasets.make_gamnormal(3000, random_state=0)
shrinker = skeb.TweedieShrinker().fit(X)
posterior = shrinker.posterior(X)

intervals = {"classical": (X - 1.96, X + 1.96)}
intervals |= {
    kind: posterior.interval(0.95, kind) for kind in ("equal-tailed", "shortest", "compound")
}
largest, rows = np.argsort(X[:, 0])[-150:], {}
for kind, ends in intervals.items():
    lower, upper = np.squeeze(ends)
    covered = (lower <= means) & (means <= upper)
    rows[kind] = covered.mean(), covered[largest].mean(), np.mean(upper - lower)
print(pd.DataFrame(rows, ["all covered", "largest 5% covered", "length"]).T.round(3))

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
PriorDisplay.from_estimator(shrinker, ax=left)
ShrinkageDisplay.from_estimator(shrinker, X, ax=right)
plt.show()
