"""What ``Normal`` becomes when its errors are estimates: t noise, on the moderated errors."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from skeb._core import Cases, Conditional, Family, Mixture, Violation
from skeb._core.grids import typical_noise
from skeb._core.variances import MAX_DF
from skeb._numerics.arrays import Array
from skeb._numerics.student import Convolution, Students
from skeb.families._normal import Normal

# Within most components a posterior is nearly normal. This many of a case's keep their exact shape.
_N_EXACT = 4

# No case of a table is expected to lie further from its parameter than in one table in so many.
_RARE = 1e-3


class EstimatedErrors(Normal):
    """Cases are read with ``se`` and ``se_df``, from which the layout makes their ``students``."""

    _is_normal = _has_tweedie = _scores_squared_error = False
    _risk, _natural_parameter = Family._risk, Family._natural_parameter
    _estimates_errors = True
    _name = "Normal with estimated errors"

    # For cases that are only drawn in a plot.
    _usual_students: Array | None = None

    def _checked(self) -> "EstimatedErrors":
        return self

    def _df_columns(self) -> Any:
        return self.sd_df_column

    def _completed(self, cases: Cases) -> Cases:
        se = np.full(len(cases), self.sd) if cases.se is None else cases.se
        df = np.full(len(cases), self.sd_df, float) if cases.se_df is None else cases.se_df
        return replace(cases, se=se, se_df=df)

    def _violations(self, cases: Cases) -> Iterator[Violation]:
        yield from super()._violations(cases)
        if self.sd_df_column is not None:
            # A group of one has no degrees of freedom, and no error either.
            is_present = ~np.isnan(cases.value) & (cases.se < np.inf)
            yield Violation(
                (cases.se_df < 0) | ((cases.se_df == 0) & is_present),
                "The degrees of freedom of a standard error must be positive",
                "They are the number of rows behind the estimate, less the number of means fitted",
                in_df_column=True,
            )

    def _for_column(self, summary: Cases) -> tuple[Cases, Family]:
        reach = self._students(summary).reach(_RARE / max(summary.total, 10))
        noise = typical_noise(summary, self)
        return summary, self._with(
            _usual_students=summary.weight @ summary.students / summary.total,
            _tail_reach=float(np.max(reach * np.minimum(summary.se / noise, 3))),
        )

    def _students(self, cases: Cases) -> Students:
        if cases.students is not None:
            return Students.unpacked(cases.students)
        if cases.se_df is None and self._usual_students is not None:
            return Students.unpacked(self._usual_students * np.ones((*cases.value.shape, 1)))
        df = (self.sd_df or MAX_DF) if cases.se_df is None else cases.se_df
        return Students.single(np.minimum(df, MAX_DF) * np.ones(cases.value.shape))

    def _log_noise(self, cases: Cases, deviations: Array) -> Array:
        noise = self._noise(cases)
        return self._students(cases).log_density(deviations / noise) - np.log(noise)

    def _convolution(self, cases: Cases, centers: Array, spreads: Array) -> Convolution:
        distances = cases.value - centers
        return Convolution.of(distances, spreads, self._noise(cases), self._students(cases))

    def _log_predictive(self, cases: Cases, centers: Array, spreads: Array) -> Array:
        return self._convolution(cases, centers, spreads).log_density()

    def _update(self, cases: Cases, centers: Array, spreads: Array) -> tuple[Array, Array]:
        shares = self._convolution(cases, centers, spreads).noise_share()
        return _moments(cases, centers, spreads, *shares)

    def _in_one_pass(
        self, prior: Mixture, cases: Cases, nearer: Cases
    ) -> tuple[Array, tuple[Array, Array]]:
        """``nearer`` differs from ``cases`` only so far out that the shares no longer change."""
        nearer, first = nearer.with_finite_noise()[:, None], prior.n_atoms
        smooth = prior.centers[..., first:], prior.spreads[..., first:]
        logs, *shares = self._convolution(nearer, *smooth).log_density_and_share()
        logs = np.hstack([self.log_likelihood(nearer, prior.centers[..., :first]), logs])
        return logs, _moments(cases[:, None], *smooth, *shares)

    def _refined(self, posterior: Conditional, prior: Mixture, cases: Cases) -> Conditional:
        """Split the components that are likely and wide into one normal for each variance."""
        first, shape = prior.n_atoms, posterior.weights.shape
        is_informative, cases = cases.is_informative, cases.with_finite_noise()[:, None]
        widths = np.minimum(prior.spreads[..., first:] / self._noise(cases), 1)
        chosen = first + _largest(posterior.weights[:, first:] * np.square(widths**2), _N_EXACT)
        centers, spreads, weights = (
            np.take_along_axis(np.broadcast_to(own, shape), chosen, axis=1)
            for own in (prior.centers, prior.spreads, posterior.weights)
        )
        convolution = self._convolution(cases, centers, spreads)
        terms, shares = convolution.by_node()
        terms *= (weights * np.reshape(is_informative, (-1, 1)))[..., None]
        means = cases.value[..., None] - shares * convolution.distances[..., None]
        return posterior.split(chosen, terms, means, spreads[..., None] * np.sqrt(shares))

    def _sample(
        self, centers: Array, spreads: Array, cases: Cases, rng: np.random.Generator
    ) -> Array:
        return rng.normal(centers, spreads) + self._noise(cases) * self._students(cases).sample(rng)

    def _null_distribution(self) -> Any:
        raise ValueError(
            "Tail-area and local false discovery rates need exact errors or z-values. Convert the "
            "t statistics with skeb.fdr.t_to_z, or use the lfsr of skeb.shrink(..., se_df=...)."
        )


def _moments(
    cases: Cases, centers: Array, spreads: Array, share: Array, variance: Array
) -> tuple[Array, Array]:
    """Return the mean and sd within each component, from the moments of the noise's share."""
    distances = cases.value - centers
    return cases.value - share * distances, np.sqrt(spreads**2 * share + distances**2 * variance)


def _largest(merits: Array, count: int) -> Array:
    """Return the places of each row's few largest merits, which are spoilt. Sorting is slower."""
    rows = np.arange(len(merits))
    places = np.empty((len(merits), min(count, merits.shape[1])), np.intp)
    for column in places.T:
        column[:] = merits.argmax(axis=1)
        merits[rows, column] = -1.0
    return places
