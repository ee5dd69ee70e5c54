"""
Tuning with GridSearchCV
========================

The true effects are never seen, yet held-out cases can still rank models by regret. Here that
chooses the flexibility of Lindsey's method on Efron's two towers.
"""

import matplotlib.pyplot as plt
from sklearn.model_selection import GridSearchCV, KFold

import skeb
from skeb.metrics import choose_by_regret, neg_eb_regret, true_regret
from skeb.plotting import MarginalDisplay, RegretDisplay

X, means = skeb.datasets.make_two_towers(5000, random_state=0)
search = GridSearchCV(
    skeb.TweedieShrinker(skeb.LindseyDensity()),
    {"marginal__df": range(2, 13), "marginal__penalty": [0, 10]},
    scoring=neg_eb_regret,
    cv=KFold(5, shuffle=True, random_state=0),  # tables often arrive sorted, so always shuffle
    refit=choose_by_regret,  # allows for the noise of the folds
).fit(X)

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
RegretDisplay.from_estimator(search, ax=left)
MarginalDisplay.from_estimator(search, X, ax=right)
plt.show()

# %%
# This is a simulation, so the choice can be checked. With df="cv" the candidates are averaged,
# and the default needs no tuning at all.

tuned = skeb.LindseyDensity(df="cv").fit(X)
print(search.best_params_)
print(f"true regret of the choice  {true_regret(search, means):.4f}")
print(f"true regret of df='cv'     {true_regret(tuned, means):.4f}")
print(f"true regret of the default {true_regret(skeb.TweedieShrinker().fit(X), means):.4f}")
