"""Empirical Bayes for scikit-learn: shrinkage, intervals and false discovery rates."""

from skeb import datasets, exceptions, families, fdr, metrics, posterior, shrinkage
from skeb.densities import LindseyDensity, ScoreMatchingDerivative
from skeb.fdr import LocalFdr
from skeb.feature_selection import InteractionScreen, SelectLocalFdr
from skeb.priors import (
    AveragedPrior,
    BootstrapPrior,
    GModelPrior,
    NormalPrior,
    NPMLEPrior,
    ScaleMixturePrior,
)
from skeb.shrinkage import ChiSquaredTweedie, TweedieShrinker, shrink

__version__ = "0.1.0"

__all__ = [
    "AveragedPrior",
    "BootstrapPrior",
    "ChiSquaredTweedie",
    "GModelPrior",
    "InteractionScreen",
    "LindseyDensity",
    "LocalFdr",
    "NPMLEPrior",
    "NormalPrior",
    "ScaleMixturePrior",
    "ScoreMatchingDerivative",
    "SelectLocalFdr",
    "TweedieShrinker",
    "datasets",
    "exceptions",
    "families",
    "fdr",
    "metrics",
    "posterior",
    "shrink",
    "shrinkage",
]
