"""
Corbet's butterflies
====================

In two years in Malaya, Corbet trapped 118 species once, 74 twice, and so on. How many new species
would one more year bring? The settings are those of Efron (2019, section 5).
"""

import matplotlib.pyplot as plt
import numpy as np

import skeb
from skeb.families import Poisson
from skeb.plotting import MarginalDisplay, PriorDisplay
from skeb.priors import expected_new_species, good_toulmin

counts, n_species = skeb.datasets.load_butterflies()
prior = skeb.GModelPrior(Poisson(support=(1, 24)), penalty=0.1, grid=np.exp(np.linspace(-3, 4, 36)))
prior.fit(counts, sample_weight=n_species)

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
MarginalDisplay.from_estimator(prior, counts, sample_weight=n_species, ax=left)
PriorDisplay.from_estimator(prior, ax=right)
left.set(xlabel="Times trapped", ylabel="Share of species")
right.set(xlabel="Expected catches in two years", xscale="log")
plt.show()

# %%
# One more year is half the effort so far.

for name, new in {
    "g-model": expected_new_species(prior, effort=0.5),
    "Good-Toulmin": good_toulmin(counts, effort=0.5, sample_weight=n_species),
}.items():
    print(f"{name}: {new.estimate:.1f} ± {new.se:.1f} new species")
