"""Empirical Bayes for scikit-learn: shrinkage, intervals and false discovery rates."""

from skeb import datasets, exceptions, families
from skeb.densities import LindseyDensity, ScoreMatchingDerivative
from skeb.priors import GModelPrior, NPMLEPrior
from skeb.shrinkage import TweedieShrinker

__version__ = "0.1.0"

__all__ = [
    "GModelPrior",
    "LindseyDensity",
    "NPMLEPrior",
    "ScoreMatchingDerivative",
    "TweedieShrinker",
    "datasets",
    "exceptions",
    "families",
]
