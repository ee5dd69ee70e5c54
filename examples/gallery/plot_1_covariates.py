"""
Covariates
==========

When effects depend on something known, a case should borrow most from the cases like it. Three
shrinkers do that, and held-out risk chooses among them without knowing the truth.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import skeb

rng = np.random.default_rng(0)
position = rng.uniform(0, 1, 8000)
effects = rng.normal(1.5 * np.sin(6 * position), 0.2 + 1.5 * position**2)
X = pd.DataFrame({"z": rng.normal(effects), "position": position})
train, test = X[:4000], X[4000:]

pooled = skeb.TweedieShrinker().fit(train[["z"]])
shrinkers = {
    "trend": skeb.CovariateShrinker("position").fit(train),
    "relevance": skeb.RelevanceShrinker("position").fit(train),
    "siblings": skeb.SiblingShrinker("position", window=0.1, marginal=skeb.NormalPrior()).fit(
        train
    ),
}
print(f"pooled     estimated error {-pooled.score(test[['z']]):.3f}")
for name, shrinker in shrinkers.items():
    error = np.mean((shrinker.transform(test)[:, 0] - effects[4000:]) ** 2)
    print(f"{name:<10} estimated error {-shrinker.score(test):.3f}, true error {error:.3f}")

# %%
# The same observation means different things in different places.

line = pd.DataFrame({"z": 1.0, "position": np.linspace(0, 1, 200)})
_, ax = plt.subplots(figsize=(6.4, 4.2), layout="constrained")
ax.plot(position[:1500], effects[:1500], ".", color="#BBBBBB", ms=2, label="True effects")
ax.plot(
    line.position,
    pooled.transform(line[["z"]]),
    color="#333333",
    ls="--",
    label="Posterior mean at z = 1: pooled",
)
for (name, shrinker), color in zip(
    shrinkers.items(), ["#0072B2", "#D55E00", "#009E73"], strict=True
):
    ax.plot(line.position, shrinker.transform(line), color=color, lw=2, label=name)
ax.set(xlabel="Position", ylabel="Effect", ylim=(-3, 3))
ax.legend(frameon=False, loc="lower left")
plt.show()
