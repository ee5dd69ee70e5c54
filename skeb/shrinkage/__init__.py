"""Estimates free of the winner's curse."""

from skeb.shrinkage._chi_squared import ChiSquaredTweedie
from skeb.shrinkage._normal_transform import normal_transform_estimates
from skeb.shrinkage._shrink import shrink
from skeb.shrinkage._tweedie import TweedieShrinker

__all__ = ["ChiSquaredTweedie", "TweedieShrinker", "normal_transform_estimates", "shrink"]
