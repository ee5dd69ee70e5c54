"""How a case's observation depends on its parameter."""

from skeb._core import Family
from skeb.families._binomial import Binomial
from skeb.families._chi_squared import ChiSquared
from skeb.families._gamma import Gamma
from skeb.families._normal import Normal
from skeb.families._poisson import Poisson

__all__ = ["Binomial", "ChiSquared", "Family", "Gamma", "Normal", "Poisson"]
