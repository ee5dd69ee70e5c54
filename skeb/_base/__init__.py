"""What every estimator shares: the loop over columns, checks of the noise, scores and tuning."""

from skeb._base.density import Density
from skeb._base.estimator import ColumnEstimator, inherited_family, with_family
from skeb._base.prior import GRID_CONSTRAINTS, Prior, fit_on_grid
from skeb._base.reader import TableEstimator
from skeb._base.review import Column
from skeb._base.running import all_or_nothing, run_jobs, warn_unconverged
from skeb._base.shrinker import Marginal, Shrinker
from skeb._base.sklearn_private import HasMethods, Interval, StrOptions, check_feature_names_in
