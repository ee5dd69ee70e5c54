"""The one way from a table to its posteriors. Every package above may import from here.

table -read-> Cases -summarize-> Cases -fit-> Model -prior_at-> Mixture -update-> Posterior
"""

from skeb._core.cases import Cases
from skeb._core.compression import compress, reference_cases
from skeb._core.conditional import Conditional
from skeb._core.density_model import DensityModel
from skeb._core.family import COMMON, ColumnSpec, Family, Moments, Violation
from skeb._core.mixture import Mixture
from skeb._core.model import Model, View
from skeb._core.prior_model import PriorModel
from skeb._core.probed_family import ProbedFamily
from skeb._core.reading.layout import Layout
from skeb._core.summary import pooled, summarize
