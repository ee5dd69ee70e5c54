"""Empirical Bayes for scikit-learn: shrinkage, intervals and false discovery rates."""

from skeb import datasets, exceptions, families, metrics, posterior
from skeb.densities import LindseyDensity, ScoreMatchingDerivative
from skeb.priors import (
    AveragedPrior,
    BootstrapPrior,
    GModelPrior,
    NormalPrior,
    NPMLEPrior,
    ScaleMixturePrior,
)
from skeb.shrinkage import TweedieShrinker, shrink

__version__ = "0.1.0"

__all__ = [
    "AveragedPrior",
    "BootstrapPrior",
    "GModelPrior",
    "LindseyDensity",
    "NPMLEPrior",
    "NormalPrior",
    "ScaleMixturePrior",
    "ScoreMatchingDerivative",
    "TweedieShrinker",
    "datasets",
    "exceptions",
    "families",
    "metrics",
    "posterior",
    "shrink",
]
