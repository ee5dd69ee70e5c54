"""An effect is null, or else a location plus a scale times a draw from one shape."""

from dataclasses import replace

import numpy as np
from scipy import special

from skeb._core import Cases, Conditional, Mixture, PriorModel
from skeb._core.bayes import update
from skeb._core.links import link_of
from skeb._numerics.arrays import TINY, Array, map_blocks
from skeb._storage import record
from skeb._varying.dependence import Dependence, Prediction
from skeb._varying.likelihood import LOCATION, SCALE

# The columns of a located case: its three predictors, their errors, and its location's variance.
_MEANS, _ERRORS, _VARIANCE = slice(0, 3), slice(3, 6), 6

# The atoms of a shape become components this narrow, in the unit of the fit, so that the null is
# the only atom and they may pass it.
_LEAST_SD = 1e-5


@record("varying_prior", kw_only=True)
class VaryingModel(PriorModel):
    """``prior`` is that of a typical case, and ``marginal`` the fit that the shape came from.

    ``shape`` is on the link scale and measured from the location, and ``shape_summary`` has its
    mean, sd and null share. A null case draws from ``null``, which nothing moves or stretches.
    ``fixed_null`` is the share of the other cases that the marginal put there too. No prior is
    narrower than ``least_variance``, and intervals allow for a further variance, ``unresolved``.
    """

    dependence: Dependence
    shape: Mixture
    shape_summary: Array
    null: Mixture
    marginal: PriorModel
    fixed_null: float = 0.0
    least_variance: float = 0.0
    unresolved: float = 0.0

    def locate(self, cases: Cases) -> Cases:
        """Without covariates, a case's noise is read afresh each time, so tables can be used."""
        if cases.covariates is None:
            return cases
        return replace(cases, covariates=map_blocks(self._predictors, cases, width=16))

    def less_sure(self, located: Cases, variances: Array) -> Cases:
        """Add to the variances of some located cases' locations."""
        covariates = located.covariates.copy()
        covariates[:, _VARIANCE] += variances
        return replace(located, covariates=covariates)

    def _predictors(self, cases: Cases) -> Array:
        located = _located(self.dependence.predict(cases, self.family))
        variances = (np.exp(located[:, SCALE]) * self.shape_summary[1]) ** 2
        located[:, _VARIANCE] += np.maximum(self.least_variance - variances, 0)
        return located

    def _located(self, cases: Cases) -> Array:
        return self._predictors(cases) if cases.covariates is None else cases.covariates

    def prior_at(self, cases: Cases) -> Mixture:
        return self.prior_given(self._located(cases))

    def prior_given(self, located: Array) -> Mixture:
        locations, log_scales, null_odds = located[:, _MEANS].T[..., None]
        scales, shape, null = np.exp(log_scales), self.shape, self.null
        variances = (scales * shape.spreads) ** 2 + located[:, [_VARIANCE]]
        variances += (_LEAST_SD * np.minimum(scales, 1) * self.dependence.unit) ** 2
        means = locations + scales * shape.centers
        centers, spreads = link_of(self.family).components(means, variances)
        nonnull = special.expit(-null_odds) * (1 - self.fixed_null)
        share = special.expit(null_odds) + special.expit(-null_odds) * self.fixed_null
        rows = np.ones((len(located), 1))
        return Mixture(
            np.hstack([rows * null.centers, centers]),
            np.hstack([rows * null.spreads, spreads]),
            np.maximum(np.hstack([share * null.weights, nonnull * shape.weights]), TINY),
        )

    def with_typical_prior(self, case: Cases) -> "VaryingModel":
        """Return the model with the prior of one case as its ``prior``."""
        located = self.locate(case)
        own, n_null = self.prior_at(located), len(self.null)
        errors = np.pad(self.shape.log_errors, [(n_null, 0), (0, 0)])
        bias = np.pad(self.shape.log_bias, (n_null, 0))
        prior = Mixture(own.centers[0], own.spreads[0], own.weights[0], errors, bias)
        null_share = self.describe_prior(located)[0, 2]
        kept = prior.mass_at(self.family._null_value) / null_share if null_share else 1.0
        return replace(self, prior=prior, atom_kept=min(kept, 1.0))

    def position_errors(self, cases: Cases) -> list[Array]:
        if not self.unresolved:
            return []
        is_moved = np.arange(len(self.prior)) >= len(self.null)
        return [np.sqrt(self.unresolved) * is_moved * np.ones((len(cases), 1))]

    def describe_prior(self, cases: Cases) -> Array:
        located, (mean, sd, null_share) = self._located(cases), self.shape_summary
        locations, log_scales, null_odds = located[:, _MEANS].T
        scales = np.exp(log_scales)
        sds = np.sqrt((scales * sd) ** 2 + located[:, _VARIANCE])
        shares = special.expit(null_odds) + special.expit(-null_odds) * null_share
        return np.column_stack([locations + scales * mean, sds, shares])

    def regret(self, cases: Cases) -> Array:
        """Add what an error in each predictor would do to the error from the shape's weights."""

        def of_block(cases: Cases) -> Array:
            located = self._located(cases)

            def posterior(moves: Array) -> Conditional:
                moved = np.c_[located[:, _MEANS] + moves, located[:, _ERRORS.start :]]
                return update(self.prior_given(moved), cases, self.family)

            mean, *errors = self.accuracy(posterior(np.zeros(3))).T
            for moves in np.eye(3)[:, None] * located[:, _ERRORS]:
                errors += [posterior(moves).mean() - mean] if moves.any() else []
            return np.square(errors).sum(axis=0)

        return map_blocks(of_block, cases, width=self.width)


def _located(prediction: Prediction) -> Array:
    locations, doubts, errors = prediction.means[:, LOCATION], prediction.doubts, prediction.errors
    predictors = locations, np.log(prediction.scales()), prediction.null_odds()
    sds = np.sqrt(np.minimum(errors, [np.inf, 1.0, 4.0]))
    return np.column_stack([*predictors, sds, doubts[:, LOCATION] + errors[:, LOCATION]])
