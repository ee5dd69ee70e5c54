"""Estimators of the marginal density (f-modeling)."""

from skeb.densities._lindsey import LindseyDensity
from skeb.densities._local_linear import LocalLinearDensity
from skeb.densities._score_matching import ScoreMatchingDerivative

__all__ = ["LindseyDensity", "LocalLinearDensity", "ScoreMatchingDerivative"]
