"""The object that ``posterior(X)`` returns."""

from skeb.posterior._posterior import Posterior

__all__ = ["Posterior"]
