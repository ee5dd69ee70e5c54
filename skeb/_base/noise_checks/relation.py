"""Notice estimates that rise or fall with their standard errors."""

import numpy as np
from scipy import special

from skeb._base.noise_checks import messages
from skeb._base.noise_checks.diagnosis import Contradiction, Fault
from skeb._base.noise_checks.dispersion import LEVEL
from skeb._core import Cases, Family
from skeb._numerics.arrays import centred_ranks

# Real tables with a weaker relation than this lose little by ignoring it.
_LEAST_CORRELATION = 0.25

# Errors this close count as tied, since binning leaves equal ones equal only up to rounding.
_STEPS_PER_OCTAVE = 1024

# Errors whose logs have a smaller sd are as good as equal, however they are ordered.
_LEAST_SPREAD = 0.02


def find_relation(summary: Cases, family: Family) -> Contradiction | None:
    """Return the finding that estimates and errors are related, if that is both strong and sure."""
    # A cutoff makes the sizes of the estimates rise with their errors.
    if not (family._has_errors and summary.noise_differs) or family._left_out is not None:
        return None
    logs = np.log(summary.se)
    if summary.mean((logs - summary.mean(logs)) ** 2) < _LEAST_SPREAD**2:
        return None
    steps = np.rint(logs * (_STEPS_PER_OCTAVE / np.log(2))).astype(np.intp)
    by_error = centred_ranks(steps - steps.min(), summary.weight)
    by_value = centred_ranks(np.unique(summary.value, return_inverse=True)[1], summary.weight)
    products = by_error * by_value
    covariance = summary.mean(products)
    # Noisy cases take the extreme ranks, so chance reaches further than the usual 1 / √n.
    chance = -special.ndtri(LEVEL / 2) * np.sqrt(summary.mean(products**2) / summary.total)
    scale = np.sqrt(summary.mean(by_error**2) * summary.mean(by_value**2))
    if not scale > 1e-9 or abs(covariance) <= max(chance, _LEAST_CORRELATION * scale):
        return None
    return Contradiction(Fault.RELATED, messages.describe_relation(covariance / scale))
