"""Estimates free of the winner's curse."""

from skeb.shrinkage._chi_squared import ChiSquaredTweedie
from skeb.shrinkage._counts import shrink_counts
from skeb.shrinkage._covariates.relevance import RelevanceShrinker
from skeb.shrinkage._covariates.shrinker import CovariateShrinker
from skeb.shrinkage._covariates.siblings import SiblingShrinker
from skeb.shrinkage._draws import PosteriorScores, stack_draws
from skeb.shrinkage._normal_transform import normal_transform_estimates
from skeb.shrinkage._opt_out import OptOutShrinker
from skeb.shrinkage._published.errors import standard_errors
from skeb.shrinkage._shrink import shrink
from skeb.shrinkage._skewed import SkewedTweedie
from skeb.shrinkage._tweedie import TweedieShrinker
from skeb.shrinkage._variable_variance import VariableVarianceTweedie

__all__ = [
    "ChiSquaredTweedie",
    "CovariateShrinker",
    "OptOutShrinker",
    "PosteriorScores",
    "RelevanceShrinker",
    "SiblingShrinker",
    "SkewedTweedie",
    "TweedieShrinker",
    "VariableVarianceTweedie",
    "normal_transform_estimates",
    "shrink",
    "shrink_counts",
    "stack_draws",
    "standard_errors",
]
