"""Estimators of the prior (g-modeling)."""

from skeb.priors._g_model import GModelPrior
from skeb.priors._npmle import NPMLEPrior

__all__ = ["GModelPrior", "NPMLEPrior"]
