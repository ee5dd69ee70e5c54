"""Estimates free of the winner's curse."""

from skeb.shrinkage._shrink import shrink
from skeb.shrinkage._tweedie import TweedieShrinker

__all__ = ["TweedieShrinker", "shrink"]
