"""Plots of fitted estimators, with the ``plot`` extra."""

from skeb.plotting._calibration import CalibrationDisplay
from skeb.plotting._covariance import CovarianceDisplay
from skeb.plotting._fdr import LocalFdrDisplay
from skeb.plotting._intervals import IntervalDisplay
from skeb.plotting._marginal import MarginalDisplay
from skeb.plotting._prior import PriorDisplay
from skeb.plotting._prior_summary import PriorSummaryDisplay
from skeb.plotting._regret import RegretDisplay
from skeb.plotting._shrinkage import ShrinkageDisplay

__all__ = [
    "CalibrationDisplay",
    "CovarianceDisplay",
    "IntervalDisplay",
    "LocalFdrDisplay",
    "MarginalDisplay",
    "PriorDisplay",
    "PriorSummaryDisplay",
    "RegretDisplay",
    "ShrinkageDisplay",
]
