"""
The winner's curse in A/B tests
===============================

A company runs 2000 experiments and ships the significant winners. Their measured lifts add up to
far more than it will ever see. Shrinking all the results together gives an honest forecast.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import skeb
from skeb.families import Normal
from skeb.plotting import IntervalDisplay, ShrinkageDisplay

rng = np.random.default_rng(0)
true_lift = 0.4 * rng.standard_t(3, 2000)
se = rng.lognormal(-0.2, 0.4, 2000)
tests = pd.DataFrame({"lift": rng.normal(true_lift, se), "se": se}).rename_axis("Experiment")

# %%
# Pass every experiment, not only the winners: the losers are what reveals the luck.

table = skeb.shrink(tests["lift"], se=tests["se"])
shipped = tests["lift"] > 1.96 * tests["se"]
print(f"{shipped.sum()} winners")
print(f"measured total lift  {tests['lift'][shipped].sum():.0f}")
print(f"corrected total lift {table['posterior_mean'][shipped].sum():.0f}")
print(f"true total lift      {true_lift[shipped].sum():.0f}")

# %%
# Noisy experiments shrink the most, so the order of the leaders changes too.

shrinker = skeb.TweedieShrinker(family=Normal(sd_column="se")).fit(tests)
_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
ShrinkageDisplay.from_estimator(shrinker, tests, ax=left)
IntervalDisplay.from_estimator(shrinker, tests, top=12, ax=right)
plt.show()
