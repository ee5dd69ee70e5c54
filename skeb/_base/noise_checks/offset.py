"""Find cases, at one end of a covariate, that share a small offset and agree too well about it.

Genes with hardly any reads do: their fold changes are all about that of the library sizes. A prior
that follows the covariate takes the offset for real, and becomes sure of every such case's sign.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from skeb._base.noise_checks.dispersion import LEVEL, narrow_spread
from skeb._core import Cases, Family
from skeb._core.rounding import coarse_step
from skeb._numerics.arrays import Array

_END = 0.1


def find_offset(summary: Cases, family: Family, covariate: Array, name: object) -> str | None:
    """Return a warning's text, if the lowest or the highest tenth by a covariate is like that."""
    is_known = ~np.isnan(covariate)
    if not family._has_errors or family._left_out is not None or not is_known.any():
        return None
    summary, covariate = replace(summary, covariates=None)[is_known], covariate[is_known]
    low, high = summary.quantile([_END, 1 - _END], of=covariate)
    ends = {f"up to {low:.3g}": covariate <= low, f"from {high:.3g}": covariate >= high}
    for where, rows in ends.items():
        cases = summary[rows]
        noise = family._noise(cases) * np.ones(len(cases))
        mean_z = cases.mean(cases.value / noise)
        # An offset as large as the errors would show in each case without the others' help.
        if abs(mean_z) >= 1 or 2 * special.ndtr(-abs(mean_z) * cases.total**0.5) > LEVEL:
            continue
        step = coarse_step(Cases(cases.value, cases.weight).sorted()) or 0.0
        if (spread := narrow_spread(cases, family, step)) is not None:
            return (
                f"The {cases.total:,.0f} cases with the covariate {name!r} {where} share an offset "
                f"of {mean_z:+.2f} standard errors, and vary only {spread:.2f} times as much as "
                "their errors allow. The offset is taken for real, which can make all their signs "
                "look sure. If these cases hold next to no data, as genes with very few reads do, "
                "leave them out by that covariate. Otherwise check their errors."
            )
    return None
