"""How a case's estimate depends on its effect."""

from skeb._core import Family

# A stored fit may hold the forms that Normal takes, which must then be known by name.
from skeb.families import _estimated_errors, _filtered  # noqa: F401
from skeb.families._binomial import Binomial
from skeb.families._chi_squared import ChiSquared
from skeb.families._gamma import Gamma
from skeb.families._normal import Normal
from skeb.families._poisson import Poisson

__all__ = ["Binomial", "ChiSquared", "Family", "Gamma", "Normal", "Poisson"]
