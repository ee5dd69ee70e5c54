"""Weigh the candidates for ``df`` and ``penalty`` by their estimated regret.

Folds are noisy beside the differences that they would have to rank. So each candidate is fitted
once, to all the cases, and the effect of leaving a case out is worked out to first order.
"""

from collections.abc import Callable, Sequence
from itertools import product
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from skeb._base.sklearn_private import Interval, StrOptions
from skeb._core import Cases, Family
from skeb._core.model import AnyModel, Choice
from skeb._numerics.arrays import Array
from skeb._numerics.limits import FEW_CASES, MAX_DF
from skeb._warnings import held_warnings, reissue

TUNING_CONSTRAINTS: dict[str, list[Any]] = {
    "df": [Interval(Integral, 1, MAX_DF, closed="both"), StrOptions({"cv"})],
    "penalty": [Interval(Real, 0, 1e100, closed="both"), StrOptions({"cv"})],
}

# The step by which a fit is moved to see how its losses change, in standard errors. A smaller
# one would magnify rounding, since a loss holds differences of its own.
NUDGE = 1e-2

# A candidate's share falls by a factor of e each time that it trails the best by the best's
# variance plus this many standard errors. It was set by simulation of every family.
_LENIENCE = 0.25

# A candidate with less than this much of the best one's share would add only to the fit's size.
_LEAST_SHARE = 1e-3


class Appraisal(NamedTuple):
    """Each case's loss under the fit to all the others, and the regret from sampling error."""

    losses: Array
    variance: float


# A candidate's fit, and a function that goes on to appraise it if there is a choice.
Trial: TypeAlias = tuple[AnyModel, Callable[[], Appraisal]]


def tune(
    fit: Callable[[int, float], Trial[AnyModel]],
    average: Callable[[list[AnyModel], Array], AnyModel],
    cases: Cases,
    df: int | str,
    penalty: float | str,
    dfs: Sequence[int],
    penalties: Sequence[float],
    caution: float = 1.0,
) -> tuple[AnyModel, Choice]:
    """Return the average of the good candidates for "cv", and the best of them.

    The candidates are listed from the simplest, and are appraised on ``cases``. The least of many
    risks tends to be a flexible fit's luck, so each is raised by ``caution`` times its variance.
    """
    candidates = list(
        product(
            dfs if isinstance(df, str) else [df],
            penalties if isinstance(penalty, str) else [float(penalty)],
        )
    )
    if len(candidates) == 1 or cases.total <= FEW_CASES:
        return fit(*candidates[0])[0], Choice(*candidates[0])
    models, complaints, losses, variances = [], [], [], []
    for candidate in candidates:
        with held_warnings() as held:
            model, appraise = fit(*candidate)
        appraisal = appraise()
        models.append(model)
        complaints.append(held)
        losses.append(appraisal.losses)
        variances.append(appraisal.variance)

    risks = np.array([cases.mean(row) for row in losses]) + caution * np.array(variances)
    # Risks that differ by rounding alone go to the simpler candidate.
    best = int(np.argmax(risks <= risks.min() + 1e-12 * abs(risks.min())))
    errors = np.array([_standard_error(row - losses[best], cases) for row in losses])
    curve = {
        "df": np.array([candidate[0] for candidate in candidates]),
        "penalty": np.array([candidate[1] for candidate in candidates]),
        "mean_risk": risks,
        "excess_risk_se": errors,
    }
    for warning in complaints[best]:
        reissue(warning)
    converged = np.array([not held for held in complaints])
    shares = _shares(risks, best, variances[best] + _LENIENCE * errors, converged)
    kept = np.flatnonzero(shares)
    model = average([models[k] for k in kept], shares[kept]) if len(kept) > 1 else models[best]
    return model, Choice(*candidates[best], curve)


def losses_and_optimism(
    rule: Any, family: Family, cases: Cases, pulls: Array
) -> tuple[Array, Array]:
    """Return each case's loss, and how much that rises when its own pull on the fit is undone.

    ``pulls`` has a row for each direction in which the fit can move. ``rule`` answers in rows
    too: for the fit, and then for the fit moved by ``NUDGE`` in each direction.
    """
    losses = family._risk(rule, cases)
    return losses[0], ((losses[0] - losses[1:]) * pulls).sum(axis=0) / NUDGE


def _shares(risks: Array, best: int, units: Array, converged: Array) -> Array:
    """Return exponential weights, with one for all candidates that came to the same fit."""
    excess = np.maximum(risks - risks[best], 0)
    is_first = np.isin(np.arange(len(risks)), np.unique(risks, return_index=True)[1])
    counted = converged & is_first & (excess < -np.log(_LEAST_SHARE) * units)
    shares = np.zeros(len(risks))
    shares[counted] = np.exp(-excess[counted] / units[counted])
    shares[best] = 1.0
    return shares / shares.sum()


def _standard_error(per_case: Array, cases: Cases) -> float:
    deviations = per_case - cases.mean(per_case)
    unit = np.abs(deviations).max() or 1.0  # squares of losses in large units would overflow
    return float(unit * np.sqrt(cases.mean((deviations / unit) ** 2) / (cases.total - 1)))
