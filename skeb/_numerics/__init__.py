"""Numerical routines: arrays in, arrays out."""

from skeb._numerics.arrays import (
    TINY,
    Array,
    blocks,
    map_blocks,
    normalize_logs,
    outer_root,
    weighted_quantile,
)
from skeb._numerics.limits import FEW_CASES, MAX_MAGNITUDE, MIN_MAGNITUDE, check_size
from skeb._numerics.log_density import LogDensity
from skeb._numerics.root_finding import root, roots
from skeb._numerics.splines import Basis, b_splines, natural_splines
from skeb._numerics.tails import log_chi2_sf, log_f_sf, upper_tail_score
