"""Empirical Bayes for scikit-learn: shrinkage, intervals and false discovery rates."""

from skeb import (
    datasets,
    distributed,
    exceptions,
    families,
    fdr,
    metrics,
    plotting,
    posterior,
    priors,
    shrinkage,
)
from skeb.densities import LindseyDensity, LocalLinearDensity, ScoreMatchingDerivative
from skeb.fdr import LocalFdr, false_discovery_rates
from skeb.feature_selection import InteractionScreen, SelectLocalFdr
from skeb.multivariate import MultivariateShrinker
from skeb.preprocessing import ShrinkageEncoder, shrink_groups
from skeb.priors import (
    AveragedPrior,
    BootstrapPrior,
    GModelPrior,
    NormalPrior,
    NPMLEPrior,
    ScaleMixturePrior,
)
from skeb.shrinkage import (
    ChiSquaredTweedie,
    CovariateShrinker,
    OptOutShrinker,
    PosteriorScores,
    RelevanceShrinker,
    SiblingShrinker,
    SkewedTweedie,
    TweedieShrinker,
    VariableVarianceTweedie,
    shrink,
    shrink_counts,
    standard_errors,
)

# This comes last, since it maps the names in old pickles to all that is above.
from skeb import _legacy  # isort: skip  # noqa: F401

__version__ = "0.1.0"

__all__ = [
    "AveragedPrior",
    "BootstrapPrior",
    "ChiSquaredTweedie",
    "CovariateShrinker",
    "GModelPrior",
    "InteractionScreen",
    "LindseyDensity",
    "LocalFdr",
    "LocalLinearDensity",
    "MultivariateShrinker",
    "NPMLEPrior",
    "NormalPrior",
    "OptOutShrinker",
    "PosteriorScores",
    "RelevanceShrinker",
    "ScaleMixturePrior",
    "ScoreMatchingDerivative",
    "SelectLocalFdr",
    "ShrinkageEncoder",
    "SiblingShrinker",
    "SkewedTweedie",
    "TweedieShrinker",
    "VariableVarianceTweedie",
    "datasets",
    "distributed",
    "exceptions",
    "false_discovery_rates",
    "families",
    "fdr",
    "metrics",
    "plotting",
    "posterior",
    "priors",
    "shrink",
    "shrink_counts",
    "shrink_groups",
    "shrinkage",
    "standard_errors",
]
