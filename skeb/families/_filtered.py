"""What ``Normal`` becomes for a list that holds only the cases beyond a cutoff.

A case's posterior does not depend on why it was kept. The fit of the prior does: each density is
divided by the chance of being kept. doc/methods/errors.rst has the formulas.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from skeb._core import Cases, Family, Violation
from skeb._numerics.arrays import Array
from skeb.families._normal import Normal

# A case this many errors from a cutoff may well have its parameter on the other side.
_NEAR = 4.0


class Filtered(Normal):
    """``z_cutoff`` is always a pair here: the range of z that the list lacks."""

    _is_normal = _has_tweedie = _scores_squared_error = False
    _risk, _natural_parameter = Family._risk, Family._natural_parameter
    _name = "Normal with a z_cutoff"

    # Where the parameters of the cases that were left out may lie.
    _hidden_range = np.inf, -np.inf

    @property
    def _left_out(self) -> Any:
        return self.z_cutoff

    @property
    def _hides_cases(self) -> bool:
        return self._hidden_range[0] <= self._hidden_range[1]

    def _checked(self) -> "Filtered":
        return self

    def _violations(self, cases: Cases) -> Iterator[Violation]:
        yield from super()._violations(cases)
        low, high = self._left_out
        z = cases.value / self._noise(cases.with_finite_noise())
        # A z-value that was on the cutoff can fall inside it by rounding.
        yield Violation(
            (z > low + 1e-9) & (z < high - 1e-9) & cases.is_informative,
            f"z_cutoff says that no case has estimate / se between {low:g} and {high:g}",
            "If the table is complete, leave z_cutoff out. Otherwise keep the cutoff that was used "
            "and drop the cases inside it, even if only rounding put them there",
        )

    def _for_column(self, summary: Cases) -> tuple[Cases, Family]:
        noise = self._noise(summary) * np.ones(len(summary))
        low, high = self._left_out
        is_near = (summary.value < (high + _NEAR) * noise) & (summary.value > (low - _NEAR) * noise)
        if not is_near.any():
            return summary, self
        near = summary[is_near]
        typical, largest = (
            near.quantile(0.5, of=noise[is_near]),
            near.quantile(0.9, of=abs(near.value)),
        )
        # A side that was left out whole gets as much room as the side that was kept.
        ends = np.clip(typical * np.array([low, high]), -largest, largest)
        return summary, self._with(
            _hidden_range=(float(min(ends[0], 0)), float(max(ends[1], 0))),
            _tail_reach=10 + (high - low if np.isfinite(high - low) else 0),
        )

    def _search_range(self, low: float, high: float) -> tuple[float, float]:
        return min(low, self._hidden_range[0]), max(high, self._hidden_range[1])

    def log_likelihood(self, cases: Cases, parameters: Array) -> Array:
        return self._log_noise(cases, cases.value - parameters)

    def _log_tails(self, cases: Cases, centers: Array, spreads: Array) -> list[Array]:
        """Return the log chances of a value below what was left out, and of one above it."""
        noise = self._noise(cases)
        sds = np.hypot(noise, spreads)
        below, above = ((cutoff * noise - centers) / sds for cutoff in self._left_out)
        return [special.log_ndtr(below), special.log_ndtr(-above)]

    def _log_kept(self, cases: Cases, centers: Array, spreads: Array) -> Array:
        return np.maximum(np.logaddexp(*self._log_tails(cases, centers, spreads)), -1e300)

    def _sample(
        self, centers: Array, spreads: Array, cases: Cases, rng: np.random.Generator
    ) -> Array:
        below, above = self._log_tails(cases, centers, spreads)
        is_above = rng.random(len(centers)) < special.expit(above - below)
        z = special.ndtri_exp(np.where(is_above, above, below) - rng.exponential(size=len(centers)))
        return centers + np.where(is_above, -z, z) * np.hypot(self._noise(cases), spreads)

    def _null_distribution(self) -> Any:
        raise ValueError(
            "Tail-area and local false discovery rates need all the cases, since they count the "
            "null ones. For a filtered list, use the lfsr of skeb.shrink(..., z_cutoff=...)."
        )
