"""Appraise and average the candidates for a density."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy.interpolate import CubicSpline

from skeb._base.tuning import NUDGE, Appraisal, losses_and_optimism
from skeb._core import Cases, DensityModel, Family, compress
from skeb._numerics.arrays import Array, outer_root
from skeb._numerics.splines import Basis, common_basis

AnyDensityModel = TypeVar("AnyDensityModel", bound=DensityModel)

# A dozen cells between the knots of the most flexible candidate.
N_CELLS = 200


def condensed(cases: Cases, core: Cases, family: Family) -> Cases:
    """Return a few hundred points with the cases' sums of any spline that spans ``core``."""
    span = np.ptp(family._stabilize(core)) / family._noise()
    return compress(cases, family, span / N_CELLS)


@dataclass(frozen=True)
class _Nudged:
    """A rule that answers in rows: for a model, then for it nudged in some directions.

    The changes are interpolated between ``ends``, on the family's axis, because the gamma
    family's losses ask for the rule at twenty points a case, and each is an integral.
    """

    model: DensityModel
    ends: Array
    changes: CubicSpline

    @classmethod
    def along(cls, model: DensityModel, directions: Array, values: Array) -> "_Nudged":
        axis, steps = model.family._axis, np.linspace(0, 1, N_CELLS)
        ends = axis.forward(values[[0, -1]])
        nodes = np.clip(axis.inverse(ends[0] + np.ptp(ends) * steps), values[0], values[-1])
        moves = [np.zeros(len(directions)), *(NUDGE * directions.T)]
        means = np.array([model.moved(move).mean(Cases(nodes)) for move in moves])
        return cls(model, ends, CubicSpline(steps, means - means[0], axis=1))

    def mean(self, cases: Cases) -> Array:
        steps = (self.model.family._axis.forward(cases.value) - self.ends[0]) / np.ptp(self.ends)
        # The losses of the extreme cases look a little beyond them.
        return self.model.mean(cases) + self.changes(np.clip(steps, -0.02, 1.02))


def appraise(model: DensityModel, cases: Cases, directions: Array, pulls: Array) -> Appraisal:
    """``directions`` has a column of spline coefficients for each row of ``pulls``."""
    fitted = cases.value[pulls.any(axis=0)]
    rule = _Nudged.along(model, directions, fitted if len(fitted) > 1 else cases.value)
    losses, optimism = losses_and_optimism(rule, model.family, cases, pulls)
    variance = model.mean_regret()
    # Where a wild rule meets a bound, first order can promise any gain from dropping one case.
    return Appraisal(losses + np.maximum(optimism, -cases.total * variance / 4), variance)


def average(models: list[AnyDensityModel], shares: Array) -> AnyDensityModel:
    """Average log densities that share a range, which leaves the result to be normalised.

    Fits to the same cases err together, so their covariances are averaged too.
    """
    splines = [
        Basis(
            model.density.knots,
            model.density.degree,
            np.column_stack([share * model.density.coefficients, np.sqrt(share) * model.errors]),
        )
        for model, share in zip(models, shares, strict=True)
    ]
    splines = common_basis(splines)
    density = replace(
        models[0].density,
        knots=splines[0].knots,
        degree=splines[0].degree,
        coefficients=np.sum([spline.combinations[:, 0] for spline in splines], axis=0),
    )
    errors = np.hstack([spline.combinations[:, 1:] for spline in splines]).T
    return replace(
        models[0],
        density=density,
        errors=outer_root(errors, np.ones(len(errors))),
        n_iter=max(model.n_iter for model in models),
    )
