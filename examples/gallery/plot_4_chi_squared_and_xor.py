"""
Chi-squared effect sizes, and the XOR search
============================================

A chi-squared statistic's effect size is its noncentrality. The usual estimate, the statistic less
its degrees of freedom, overstates the cases that a test selects.
"""

import matplotlib.pyplot as plt
from sklearn.linear_model import LassoCV, LinearRegression
from sklearn.pipeline import make_pipeline

import skeb
from skeb.plotting import ShrinkageDisplay

Q, noncentralities = skeb.datasets.make_chi_squared(null_df=7, random_state=0)
shrinker = skeb.ChiSquaredTweedie(null_df=7).fit(Q)
selected = Q[:, 0] > 20
print(f"usual estimate {Q[selected].mean() - 7:.1f}")
print(f"posterior mean {shrinker.transform(Q[selected]).mean():.1f}")
print(f"truth          {noncentralities[selected].mean():.1f}")

ShrinkageDisplay.from_estimator(shrinker, Q, level=0.9).ax_.set(
    xlabel="Statistic less 7", ylabel="Posterior mean of the noncentrality"
)
plt.show()

# %%
# In Du and Hu's XOR model no feature is correlated with the response, so the lasso finds nothing.
# Testing all 161,700 triplets finds the two modules, which explain a quarter of the variance.

X, y = skeb.datasets.make_xor(400, random_state=0)
new = skeb.datasets.make_xor(5000, random_state=1)
model = make_pipeline(skeb.InteractionScreen(order=3), LinearRegression()).fit(X, y)
print(model[0].summary()[["score", "null_df", "effect_size", "lower", "upper"]].round(1))
print(f"R² on new data: {model.score(*new):.2f}, against {LassoCV().fit(X, y).score(*new):.2f}")
