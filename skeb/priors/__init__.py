"""Estimators of the prior (g-modeling)."""

from skeb.priors._averaged import AveragedPrior
from skeb.priors._bootstrap import BootstrapPrior
from skeb.priors._g_model import GModelPrior
from skeb.priors._normal import NormalPrior
from skeb.priors._npmle import NPMLEPrior
from skeb.priors._scale_mixture import ScaleMixturePrior
from skeb.priors._unseen_species import expected_new_species, good_toulmin, untruncated_prior

__all__ = [
    "AveragedPrior",
    "BootstrapPrior",
    "GModelPrior",
    "NPMLEPrior",
    "NormalPrior",
    "ScaleMixturePrior",
    "expected_new_species",
    "good_toulmin",
    "untruncated_prior",
]
