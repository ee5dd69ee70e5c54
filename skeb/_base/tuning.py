"""Choose ``df`` and ``penalty`` by held-out risk, reading only a summary."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Integral, Real
from typing import Any

import numpy as np

from skeb._base.sklearn_private import Interval, StrOptions
from skeb._numerics.arrays import Array
from skeb._numerics.limits import FEW_CASES, MAX_DF
from skeb._numerics.summary import Summary
from skeb._warnings import silenced
from skeb.posterior._model import Model

N_FOLDS = 5

TUNING_CONSTRAINTS: dict[str, list[Any]] = {
    "df": [Interval(Integral, 1, MAX_DF, closed="both"), StrOptions({"cv"})],
    "penalty": [Interval(Real, 0, 1e100, closed="both"), StrOptions({"cv"})],
}


@dataclass(frozen=True)
class Choice:
    """The settings used, and the held-out risks of all that were tried."""

    df: int
    penalty: float
    curve: dict[str, Array] | None = None

    def describe(self) -> dict[str, Any]:
        return {"df_": self.df, "penalty_": self.penalty, "cv_results_": self.curve}


def choose(
    fit: Callable[[Summary, int, float], Model],
    summary: Summary,
    df: int | str,
    penalty: float | str,
    dfs: Sequence[int],
    penalties: Sequence[float],
    reduce: Callable[[Summary], Summary] = lambda cases: cases,
) -> Choice:
    """Resolve "cv" to one of the candidates, which are listed from the simplest.

    ``reduce`` may stand fewer points in for each part once the cases have been dealt.
    """
    candidates = list(
        product(
            dfs if isinstance(df, str) else [df],
            penalties if isinstance(penalty, str) else [float(penalty)],
        )
    )
    if len(candidates) == 1 or summary.total <= FEW_CASES:
        return Choice(*candidates[0])
    risks, shares = [], []
    # A candidate that fits badly shows it in its risk; only the final fit should warn.
    with silenced(UserWarning):
        for training, held_out in summary.folds(N_FOLDS):
            training, held_out = reduce(training), reduce(held_out)
            risks.append([fit(training, *candidate).risk(held_out) for candidate in candidates])
            shares.append(held_out.total)
    by_fold = np.array(risks)
    mean_risk = np.average(by_fold, axis=0, weights=shares)
    # Risks that differ by rounding alone go to the simpler candidate.
    best = int(np.argmax(mean_risk <= mean_risk.min() + 1e-9 * abs(mean_risk.min())))
    excess = (by_fold - by_fold[:, [best]]) / (abs(mean_risk[best]) or 1.0)
    curve = {
        "df": np.array([candidate[0] for candidate in candidates]),
        "penalty": np.array([candidate[1] for candidate in candidates]),
        "mean_risk": mean_risk,
        "excess_risk_se": excess.std(axis=0) / np.sqrt(N_FOLDS - 1) * (abs(mean_risk[best]) or 1.0),
    }
    return Choice(*candidates[best], curve)
