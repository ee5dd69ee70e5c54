"""False discovery rates, and conversions of test statistics to z-values."""

from skeb.fdr._conversions import chi2_to_z, f_to_z, p_to_z, t_to_z
from skeb.fdr._local_fdr import LocalFdr

__all__ = ["LocalFdr", "chi2_to_z", "f_to_z", "p_to_z", "t_to_z"]
