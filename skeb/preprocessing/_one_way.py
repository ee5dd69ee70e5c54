"""The normal model of group means: a regression, a spread between groups, and the rows' noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from skeb._core import Conditional
from skeb._numerics.arrays import Array
from skeb._numerics.kernels import NormalKernel
from skeb.preprocessing._rows import Rows
from skeb.preprocessing._spread import LEAST_SCORE, log_sizes, weigh_ratios

# A term must leave this many degrees of freedom between the groups.
_LEAST_DF = 3

# Normal means have a dispersion of 1. So little more is not worth a second search.
_NORMAL_DISPERSION = 1.3


class OneWayFit(NamedTuple):
    """Each group's posterior, its prior's mean and variance, and the variance of its own mean."""

    posterior: Conditional
    trend: Array
    between: Array
    noise: Array


class _Regressions(NamedTuple):
    """Weighted least squares, with a row for each ratio of the two variances."""

    precisions: Array
    coefficients: Array
    inverses: Array
    row_variances: Array
    log_evidence: Array


@dataclass(frozen=True)
class OneWay:
    """A mean is its row of ``design`` times β, plus noise of variance v (λ scale + 1 / size).

    ``squares`` is v times a chi-squared variable on ``df`` degrees of freedom. β and log v have
    flat priors and are integrated out exactly, and the ratio λ on a grid. ``surplus`` is what a
    group's own rows show of its mean's variance beyond v / size: no evidence that groups differ.
    Each of the ``candidates`` joins the design if the evidence supports it.
    """

    means: Array
    sizes: Array
    squares: float
    df: float
    design: Array
    scales: Any = 1.0
    surplus: Any = 0.0
    candidates: tuple[Array, ...] = ()

    @classmethod
    def of(cls, rows: Rows) -> "OneWay":
        """Give every row the same variance."""
        sizes = rows.sizes
        surplus = (sizes > 1) * (rows.variances - rows.pooled_variance) / sizes
        design = np.ones((len(sizes), 1))
        squares = rows.squares.sum()
        return cls(rows.means, sizes, squares, rows.df, design, 1.0, surplus, (log_sizes(sizes),))

    def like(self, other: "OneWay") -> "OneWay":
        """Return this model with another's terms."""
        return replace(self, design=other.design, candidates=other.candidates)

    def with_term(self, term: Array) -> "OneWay":
        """Add what is new in a term to the design, if the groups are enough to fit it."""
        if len(term) <= self.design.shape[1] + _LEAST_DF or not np.ptp(term):
            return self
        new = term - self.design @ np.linalg.lstsq(self.design, term, rcond=None)[0]
        if new.std() < 1e-6 * term.std():
            return self
        return replace(self, design=np.c_[self.design, new / new.std()])

    def fit(self) -> OneWayFit:
        model, (ratios, weights) = self, self._weigh_ratios()
        for term in self.candidates:
            if (wider := model.with_term(term)) is model:
                continue
            likeliest = ratios[[weights.argmax()]]
            before, after = (own._regress(likeliest).row_variances[0] for own in (model, wider))
            # The squared t statistic of the term, under the fit without it.
            if model._total_df - wider._total_df * after / before > LEAST_SCORE:
                model, (ratios, weights) = wider, wider._weigh_ratios()
        if (dispersion := model._dispersion(ratios[[weights.argmax()]])) > _NORMAL_DISPERSION:
            ratios, weights = model._weigh_ratios(dispersion)
        return model._average(ratios, weights)

    @property
    def _total_df(self) -> float:
        return self.df + len(self.means) - self.design.shape[1]

    @cached_property
    def _products(self) -> Array:
        return (self.design[:, :, None] * self.design[:, None, :]).reshape(len(self.means), -1)

    def _weigh_ratios(self, dispersion: float = 1.0) -> tuple[Array, Array]:
        sizes = self.sizes * self.scales
        return weigh_ratios(lambda own: self._regress(own).log_evidence / dispersion, sizes)

    def _dispersion(self, ratio: Array) -> float:
        """Return how many times more the evidence on the ratio varies than with normal means."""
        fit = self._regress(ratio)
        precisions, fitted = fit.precisions[0], self.design @ fit.coefficients[0]
        squares = ((self.means - fitted) ** 2 - self.surplus) / fit.row_variances[0]
        squares, weights = precisions * squares, (precisions * self.scales) ** 2
        # Their mean is above 1 if the ratio is at the end of its range, as with tied rows.
        squares /= max(np.average(squares, weights=weights), 1)
        return float(np.average((squares - 1) ** 2, weights=weights) / 2)

    def _regress(self, ratios: Array) -> _Regressions:
        design, n_terms = self.design, self.design.shape[1]
        precisions = ratios[:, None] * self.scales + 1 / self.sizes
        np.reciprocal(precisions, out=precisions)
        information = (precisions @ self._products).reshape(-1, n_terms, n_terms)
        inverses = np.linalg.inv(information)
        moments = precisions @ (design * self.means[:, None])
        coefficients = np.einsum("kij,kj->ki", inverses, moments)
        explained = (coefficients * moments).sum(axis=1)
        misfit = precisions @ (self.means**2 - self.surplus) - explained
        # The floor is above the rounding of that difference, which a perfect fit would leave.
        squares = np.maximum(self.squares + misfit, 1e-14 * explained + 1e-100)
        logs = np.log(precisions).sum(axis=1) - np.linalg.slogdet(information)[1]
        logs -= self._total_df * np.log(squares)
        return _Regressions(precisions, coefficients, inverses, squares / self._total_df, logs / 2)

    def _average(self, ratios: Array, weights: Array) -> OneWayFit:
        fits = self._regress(ratios)
        pull, fitted = fits.precisions / self.sizes, fits.coefficients @ self.design.T
        means = self.means + pull * (fitted - self.means)
        of_trend = fits.inverses.reshape(len(ratios), -1) @ self._products.T
        variances = pull * (ratios[:, None] * self.scales + pull * of_trend)
        sds = np.sqrt(fits.row_variances[:, None] * variances) * t_over_normal(self._total_df)
        shares = np.broadcast_to(weights, means.T.shape)
        return OneWayFit(
            Conditional(shares, means.T, sds.T, 0, NormalKernel(), (-np.inf, np.inf)),
            trend=weights @ fitted,
            between=weights @ (fits.row_variances * ratios) * self.scales,
            noise=weights @ fits.row_variances / self.sizes,
        )


# Gives a model the terms and scales that covariates imply.
Follow = Callable[[OneWay], OneWay]


def t_over_normal(df: Any) -> Any:
    """Return the standard deviation of the normal curve that has the 95% interval of a t."""
    return special.stdtrit(df, 0.975) / special.ndtri(0.975)
