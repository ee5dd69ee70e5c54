"""The tour that ``make demo`` runs."""

import numpy as np
import pandas as pd
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skeb
from skeb.datasets import load_butterflies, make_exponential
from skeb.families import Poisson

print("Corbet's butterflies: the true rate of a species that was trapped so many times\n")
counts, n_species = load_butterflies()
shrinker = skeb.TweedieShrinker(family=Poisson(support=(1, 24)))
shrinker.fit(counts, sample_weight=n_species)
table = shrinker.posterior(counts).to_frame().drop(columns="lfsr").assign(species=n_species)
print(table.iloc[[0, 1, 2, 5, 11, 17]].round(2).to_string(index=False))

print("\nThe winner's curse: 5000 exponential effects, each measured with unit noise\n")
X, means = make_exponential(random_state=0)
errors = pd.DataFrame(
    {"before": X[:, 0] - means, "after": skeb.TweedieShrinker().fit_transform(X)[:, 0] - means}
)
winners = errors.iloc[np.argsort(X[:, 0])[-100:]]
report = {
    "bias of the 100 largest": winners.mean(),
    "squared error of the 100 largest": (winners**2).mean(),
    "squared error of all": (errors**2).mean(),
}
print(pd.DataFrame(report).T.round(2).to_string())

print("\nScreening: the 30 breast cancer measurements, hidden among 3000 columns of noise\n")
X, y = load_breast_cancer(return_X_y=True)
X = np.hstack([X, np.random.default_rng(0).standard_normal((len(X), 3000))])
cv = StratifiedKFold(5, shuffle=True, random_state=0)
for name, screen in [("every column", "passthrough"), ("SelectLocalFdr", skeb.SelectLocalFdr())]:
    model = make_pipeline(screen, StandardScaler(), LogisticRegression())
    print(f"accuracy with {name:<15} {cross_val_score(model, X, y, cv=cv).mean():.3f}")
kept = skeb.SelectLocalFdr().fit(X, y).get_support()
print(f"kept {kept[:30].sum()} measurements and {kept[30:].sum()} columns of noise")
