"""Choose among the candidates of a search, allowing for the noise of its folds."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from skeb._base.searches import fold_error, fold_scores
from skeb._numerics.arrays import Array

# The settings that are known to make a fit more flexible as they rise (1) or fall (-1).
_FLEXIBILITY = {"df": 1, "penalty": -1, "roughness": -1, "smoothing": -1, "width": -1}

# These were set by simulation of Lindsey's method and the g-model, with five folds.
_MOST_ERRORS_BEHIND = 2.0
_NEIGHBOUR_SHARE = 0.25
_COST_OF_SWINGS = 0.5
_COST_OF_FLEXIBILITY = 0.15


def choose_by_regret(cv_results: Mapping[str, Any], *, metric: str | None = None) -> int:
    """Return the index of the candidate whose regret is likely least. Pass it as ``refit=``.

    The best mean score of a search is often a flexible candidate's luck. Among the candidates
    within two standard errors of it, this prefers those whose neighbours on a numeric setting
    also score well, whose scores are steady from fold to fold, and which are stiffer. A clear
    winner is always kept, and so is the winner of a single split. Failed fits are passed over.

    Parameters
    ----------
    cv_results : dict or DataFrame
        The ``cv_results_`` of GridSearchCV or RandomizedSearchCV, scored by ``score`` or by
        :func:`neg_eb_regret`.
    metric : str, default=None
        Which of several scores to use, given through ``functools.partial``. None takes the only
        one, or else the one that has "regret" in its name, or else the one named "score".

    Returns
    -------
    int

    See Also
    --------
    skeb.LindseyDensity : Its ``df="cv"`` averages the candidates, which does better still.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV, KFold
    >>> from skeb import LindseyDensity
    >>> from skeb.datasets import make_two_towers
    >>> from skeb.metrics import choose_by_regret
    >>> X, means = make_two_towers(3000, random_state=0)
    >>> cv = KFold(5, shuffle=True, random_state=0)
    >>> search = GridSearchCV(LindseyDensity(), {"df": range(2, 13)}, cv=cv, refit=choose_by_regret)
    >>> search.fit(X).best_params_
    {'df': 6}
    """
    risks = -fold_scores(cv_results, metric)
    usable = np.flatnonzero(np.isfinite(risks).all(axis=0))
    if not len(usable):
        raise ValueError(
            "Every candidate failed on some split, so none can be chosen. Pass error_score='raise' "
            "to the search to see why."
        )
    risks = risks[:, usable]
    if len(risks) == 1:
        return int(usable[risks.argmin()])
    # What all candidates share on a fold says nothing about any of them.
    risks = risks - np.median(risks, axis=1, keepdims=True)
    risks /= np.abs(risks).max() or 1.0
    settings = list(cv_results["params"])
    adjusted = _adjusted_risks(risks, [settings[row] for row in usable])
    excess = risks - risks[:, [risks.mean(axis=0).argmin()]]
    is_close = excess.mean(axis=0) <= _MOST_ERRORS_BEHIND * fold_error(excess)
    return int(usable[np.where(is_close, adjusted, np.inf).argmin()])


def _adjusted_risks(risks: Array, settings: Sequence[Mapping[str, Any]]) -> Array:
    means = risks.mean(axis=0)
    pulls, n_lines, costs = np.zeros((3, len(means)))
    for name, line in _lines(settings):
        rises = np.diff(means[line])
        pulls[line] += np.r_[rises, 0] - np.r_[0, rises]
        n_lines[line] += 1
        if direction := _FLEXIBILITY.get(name.rpartition("__")[2]):
            # A step's standard error grows with how far it moves the fit, as its variance does.
            from_stiffest = line[::direction]
            costs[from_stiffest[1:]] += np.cumsum(fold_error(np.diff(risks[:, from_stiffest])))
    smoothed = means + _NEIGHBOUR_SHARE * pulls / np.maximum(n_lines, 1)
    return smoothed + _COST_OF_SWINGS * fold_error(risks) + _COST_OF_FLEXIBILITY * costs


def _lines(settings: Sequence[Mapping[str, Any]]) -> Iterator[tuple[str, Array]]:
    """Yield each run of candidates that differ only in one numeric setting, in rising order."""
    lines = defaultdict(list)
    for row, setting in enumerate(settings):
        # Estimators and arrays have no usable equality, but a grid repeats the same objects.
        keys = {
            name: value if isinstance(value, Real | str) else (id(value),)
            for name, value in setting.items()
        }
        for name, value in setting.items():
            if isinstance(value, Real) and not isinstance(value, bool):
                others = frozenset(item for item in keys.items() if item[0] != name)
                lines[name, others].append((value, row))
    for (name, _), members in lines.items():
        if len(members) > 1:
            yield name, np.array([row for _, row in sorted(members)])
