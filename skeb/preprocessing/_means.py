"""From rows in groups to the posterior of each group's mean. This is the way in to the fits."""

from dataclasses import replace

import numpy as np

from skeb._core import Conditional
from skeb._numerics.arrays import Array
from skeb._numerics.kernels import BetaKernel, GammaKernel, NormalKernel
from skeb.preprocessing._amounts import Amounts
from skeb.preprocessing._delays import fit_delays
from skeb.preprocessing._one_way import Follow
from skeb.preprocessing._rates import fit_rates
from skeb.preprocessing._rows import Rows
from skeb.preprocessing._skewed import fit_skewed
from skeb.preprocessing._symmetric import fit_symmetric, is_symmetric
from skeb.preprocessing._widths import with_local_widths


def is_binary(values: Array) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def fit_means(rows: Rows, follow: Follow | None = None, *, widths: bool = True) -> Conditional:
    """Return a posterior for each group. Without ``widths``, only its mean is to be used."""
    low, high = rows.values.min(), rows.values.max()
    if low == high:
        ones = np.ones((len(rows.sizes), 1))
        return Conditional(ones, low * ones, 0 * ones, 0, NormalKernel(), (low, high))
    if (low, high) != (0, 1) or not is_binary(rows.values):
        return _fit_numbers(rows, low, high, follow or (lambda model: model), widths)
    if follow is None:
        return fit_rates(rows.total(rows.values), rows.sizes)
    posterior = _fit_numbers(rows, low, high, follow, widths)
    return replace(posterior, kernel=BetaKernel(), bounds=(0.0, 1.0))


def _fit_numbers(rows: Rows, low: float, high: float, follow: Follow, widths: bool) -> Conditional:
    # On this scale no fourth power overflows, and a large offset costs no digits.
    origin, unit = rows.values.mean(), high - low
    standard = rows.like((rows.values - origin) / unit)

    def restored(posterior: Conditional) -> Conditional:
        means = np.clip(origin + unit * posterior.means, low, high)
        return replace(posterior, means=means, sds=unit * posterior.sds)

    if is_symmetric(standard):
        return restored(fit_symmetric(standard, follow))
    # Rows that crowd against zero are counts or amounts, whose means cannot be negative.
    is_positive = 0 <= low < origin - low < high - origin
    delays = fit_delays(standard, follow)
    amounts = Amounts.find(rows, standard) if is_positive and delays is None else None
    posterior = delays or fit_skewed(standard, follow, amounts is None or amounts.may_tame)
    if widths:
        posterior = with_local_widths(standard, posterior, multiplies=amounts is not None)
    posterior = restored(posterior)
    if is_positive:
        posterior = replace(posterior, kernel=GammaKernel(), bounds=(0.0, np.inf))
    return amounts.blend(rows, posterior, follow) if amounts else posterior
