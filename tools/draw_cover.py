"""Draw the picture in the README and on the manual's page of ideas."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import skeb
from skeb.plotting import ShrinkageDisplay

X, means = skeb.datasets.make_exponential(random_state=0)
_, ax = plt.subplots(figsize=(7, 3.4), layout="constrained")
ax.plot(X, means, ".", color="#999999", ms=2, alpha=0.5, label="True effects", zorder=0)
ShrinkageDisplay.from_estimator(skeb.TweedieShrinker().fit(X), X, ax=ax)
ax.set(ylabel="Effect", xlim=np.quantile(X, [0.001, 0.999]), ylim=(-1.5, 9))
plt.savefig(Path(__file__).parents[1] / "doc/_static/winners_curse.png", dpi=110)
