"""
Screening before a classifier
=============================

Of 5000 features, 100 differ between two classes. Selecting by local false discovery rate, inside
the cross-validation, finds many of them and lets a linear model learn.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline

import skeb
from skeb.plotting import LocalFdrDisplay

rng = np.random.default_rng(0)
X, y = rng.standard_normal((200, 5000)), np.arange(200) % 2
X[:, :100] += np.outer(y, rng.normal(0, 0.35, 100))

cv = StratifiedKFold(5, shuffle=True, random_state=0)
for screen in ("passthrough", skeb.SelectLocalFdr(min_features=1)):
    accuracy = cross_val_score(make_pipeline(screen, LogisticRegression()), X, y, cv=cv).mean()
    print(f"{accuracy:.3f} with {screen}")

# %%
# The fitted selector also says how large each effect probably is.

selector = skeb.SelectLocalFdr().fit(X, y)
print(selector.summary()[["score", "local_fdr", "effect_size", "lower", "upper"]].head().round(2))
LocalFdrDisplay.from_estimator(selector.estimator_, selector.scores_[:, None])
plt.show()
