"""False discovery rates, and conversions of test statistics to z-values."""

from skeb.fdr._conversions import chi2_to_z, f_to_z, p_to_z, t_to_z
from skeb.fdr._local_fdr import LocalFdr
from skeb.fdr._p_values import false_discovery_rates

__all__ = ["LocalFdr", "chi2_to_z", "f_to_z", "false_discovery_rates", "p_to_z", "t_to_z"]
