"""
Correcting posterior draws
==========================

A Bayesian model with flat priors has the winner's curse too. Hayashi's scores let Tweedie's
formula correct it afterwards, with no hyperprior and no new sampling.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.pipeline import make_pipeline

import skeb
from skeb.plotting import ShrinkageDisplay
from skeb.shrinkage import stack_draws

# 1000 regression slopes, of which 100 are not zero, in the layout that PyMC and Stan give.
rng = np.random.default_rng(0)
slopes = np.r_[rng.exponential(1, 100), np.zeros(900)]
sampled = rng.normal(rng.normal(slopes, 0.37), 0.37, size=(4, 500, 1000))

draws = stack_draws(sampled)
model = make_pipeline(skeb.PosteriorScores(), skeb.TweedieShrinker())
corrected = model[0].to_parameter_scale(draws, model.fit_transform(draws))[:, 0]
print(f"squared error of the posterior medians {np.mean((np.median(draws, 1) - slopes) ** 2):.3f}")
print(f"squared error once corrected           {np.mean((corrected - slopes) ** 2):.3f}")

ShrinkageDisplay.from_estimator(model, draws).ax_.set(
    xlabel="Score", ylabel="Posterior mean of the score"
)
plt.show()
