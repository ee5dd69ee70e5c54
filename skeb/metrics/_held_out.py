"""Risk and regret, estimated from cases that the fit has not seen."""

from typing import Any

import numpy as np
from sklearn.utils.metadata_routing import MetadataRequest

from skeb._base.scoring import held_out
from skeb._base.searches import final_step
from skeb._core import Cases, Family, pooled
from skeb._core.free_weights import fit_free_weights, working_cases
from skeb._core.grids import make_grid
from skeb._core.reading.containers import both_in_memory
from skeb._core.reading.pairing import check_no_conflict
from skeb._warnings import silenced
from skeb.exceptions import DataWarning


def held_out_risk(estimator: Any, X: Any, sample_weight: Any = None) -> float:
    """Estimate a fitted rule's mean squared error, without knowing the true parameters.

    The estimate is unbiased for cases not used in the fit. For the binomial family, which has no
    such estimate, it is minus the mean log-likelihood. For a Poisson with a greatest count, it
    leaves out the error on the top two counts.

    Parameters
    ----------
    estimator : estimator, Pipeline or search
        A fitted skeb estimator of means, or something that ends in one.
    X : array-like of shape (n_cases, n_features)
        Held-out cases.
    sample_weight : array-like of shape (n_cases,), default=None
        How many times each row occurs.

    Returns
    -------
    float

    See Also
    --------
    neg_eb_regret : The same less the Bayes risk, as a scorer.

    Examples
    --------
    >>> from skeb import NormalPrior
    >>> from skeb.datasets import make_gamnormal
    >>> from skeb.metrics import held_out_risk
    >>> X, means = make_gamnormal(20_000, random_state=0)
    >>> round(held_out_risk(NormalPrior().fit(X[:5000]), X[5000:]), 1)
    0.5
    """
    estimator, X, sample_weight = _unwrap(estimator, X, sample_weight)
    return -estimator.score(X, sample_weight=sample_weight)


def neg_eb_regret(estimator: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
    """Return minus the estimated regret on held-out cases. Pass it as ``scoring=``.

    The regret is the held-out risk less an estimate of the Bayes risk. That estimate reads only
    the held-out rows, so candidates rank exactly as by ``score``. Being an estimate, the regret of
    a good rule can come out a little below zero.

    Under metadata routing this scorer requests ``sample_weight``, since a weight is a frequency
    and a score without it would describe other data.

    ``y`` is ignored, and the other parameters are those of :func:`held_out_risk`.

    See Also
    --------
    choose_by_regret : Picks from the search that this scores.
    held_out_risk : The same, with the Bayes risk left in.

    References
    ----------
    Efron (2019). Bayes, oracle Bayes and empirical Bayes.

    Examples
    --------
    >>> from sklearn.model_selection import KFold, cross_val_score
    >>> from skeb import NormalPrior
    >>> from skeb.datasets import make_two_towers
    >>> from skeb.metrics import neg_eb_regret
    >>> X, means = make_two_towers(10_000, random_state=0)
    >>> cv = KFold(5, shuffle=True, random_state=0)
    >>> print(cross_val_score(NormalPrior(), X, scoring=neg_eb_regret, cv=cv).mean().round(1))
    -0.1
    """
    estimator, X, sample_weight = _unwrap(estimator, X, sample_weight)
    family = estimator._layout.family
    summaries = [pooled(cases, family) for _, cases in held_out(estimator, X, sample_weight)]
    bayes_risk = np.mean([_bayes_risk(cases, family) for cases in summaries])
    return float(estimator.score(X, sample_weight=sample_weight) + bayes_risk)


def _request_weights() -> MetadataRequest:
    request = MetadataRequest(owner="neg_eb_regret")
    request.score.add_request(param="sample_weight", alias=True)
    return request


# What scikit-learn asks of a scorer: the first with routing, the second of several without it.
vars(neg_eb_regret).update(
    get_metadata_routing=_request_weights, _accept_sample_weight=lambda: True
)


def _unwrap(estimator: Any, X: Any, sample_weight: Any) -> tuple[Any, Any, Any]:
    """Compare the labels of X and the weights first, since a Pipeline's steps may drop them."""
    X, sample_weight = both_in_memory(X, sample_weight)
    check_no_conflict(X, sample_weight, "X", "sample_weight")
    return (*final_step(estimator, X), sample_weight)


def _bayes_risk(cases: Cases, family: Family) -> float:
    """Return the risk estimate of the NPMLE on the cases it was fitted to, plus its optimism.

    Its noise is mostly that of any other rule's estimate on these cases, so the two cancel. In
    its own sample a fit beats the Bayes rule by about as much as it trails it outside.
    """
    with silenced(DataWarning):  # a log-likelihood hardly suffers from a wide grid
        grid = make_grid(None, cases, family, resolution=0.1, sizes=(50, 200))
    fewer = working_cases(cases, family, grid)
    model = fit_free_weights(fewer, family, grid, 1e-6, 100)
    if family._scores_squared_error:
        return model.risk(cases) + model.mean_regret()
    return model.risk(cases) + fewer.mean(model.leverage(fewer)) / 2
