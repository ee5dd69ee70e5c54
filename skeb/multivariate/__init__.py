"""One prior for a whole row, where each case is measured in several ways."""

from skeb.multivariate._shrinker import MultivariateShrinker

__all__ = ["MultivariateShrinker"]
