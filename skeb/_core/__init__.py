"""The one way from a table to its posteriors. Every package above may import from here.

table -read-> Cases -summarize-> Cases -fit-> Model -prior_at-> Mixture -update-> Posterior
"""

from skeb._core.cases import Cases
from skeb._core.conditional import Conditional
from skeb._core.family import Family, Moments
from skeb._core.mixture import Mixture
from skeb._core.model import Model, View

__all__ = ["Cases", "Conditional", "Family", "Mixture", "Model", "Moments", "View"]
