"""Shrink Chetty and Hendren's (2018) neighbourhood effects, with population as the covariate.

Usage: python examples/neighborhoods.py neighborhoods.csv

The file has one row a commuting zone, with the columns Name_of_CZ, Census_2000_population,
p25_coef and p25_se. It is distributed with Empirikos.jl.
"""

import sys
import warnings

import pandas as pd
from sklearn.model_selection import KFold, cross_val_score

import skeb
from skeb.families import Normal

if len(sys.argv) != 2:
    sys.exit(__doc__)
zones = pd.read_csv(sys.argv[1], index_col="Name_of_CZ")
X = zones[["p25_coef", "p25_se", "Census_2000_population"]]
family, cv = Normal(sd_column="p25_se"), KFold(10, shuffle=True, random_state=0)
pooled = skeb.AveragedPrior(family, by_noise=False)
by_population = skeb.CovariateShrinker("Census_2000_population", family=family)

table = by_population.fit(X).posterior(X).to_frame()
print(f"Weight of the trend in population: {by_population.trend_weight_[0]:.2f}\n")
for column in ("estimate", "posterior_mean"):
    print(f"The best five by {column}\n{table.nlargest(5, column).round(2)}\n")

# The pooled fit warns that estimates and errors are related, for which the covariate is the remedy.
warnings.filterwarnings("ignore", "The estimates rise with their standard errors")
gain = cross_val_score(by_population, X, cv=cv) - cross_val_score(pooled, X.iloc[:, :2], cv=cv)
print("Held-out squared error, against one prior for all the zones")
print(f"Saved by the covariate: {gain.mean():.4f} ± {gain.std() / 3:.4f}")
