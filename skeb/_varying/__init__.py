"""Priors whose location, scale and null share follow the covariates or the noise."""

from skeb._varying.candidates import Covariate
from skeb._varying.dependence import Dependence
from skeb._varying.fitting import fit_by_covariates, fit_by_noise, fit_dependence
from skeb._varying.likelihood import LOCATION, NULL, SCALE, as_normal
from skeb._varying.luck import error_places, without_errors
from skeb._varying.model import VaryingModel
from skeb._varying.shape import unresolved_variance
