"""Risk and regret where the true parameters are known, as in a simulation."""

from dataclasses import replace
from typing import Any

import numpy as np

from skeb._base.scoring import held_out
from skeb._base.searches import final_step
from skeb._core import COMMON, Cases, Family, Mixture, PriorModel, compress, summarize
from skeb._core.grids import check_range, sample_space
from skeb._core.reading.layout import checked_cases
from skeb._core.reading.table import read_table, read_vector
from skeb._numerics.arrays import Array, normalize_logs
from skeb.families import Normal


def oracle_risk(parameters: Any, family: Family | None = None, X: Any = None) -> float:
    """Return the mean squared error of the oracle, who knows the parameters but not their order.

    Parameters
    ----------
    parameters : array-like of shape (n_cases,)
        The true parameters, which are the oracle's prior (Efron 2019, section 2).
    family : family, default=None
        None means ``Normal()``.
    X : array-like, default=None
        Cases over which to average the oracle's posterior variance. None integrates over all
        possible observations, which needs every case to have the same noise.

    Returns
    -------
    float

    See Also
    --------
    true_regret : How far a fit falls short of this.

    References
    ----------
    Efron (2019). Bayes, oracle Bayes and empirical Bayes.

    Examples
    --------
    >>> from skeb.datasets import make_two_towers
    >>> from skeb.metrics import oracle_risk
    >>> X, means = make_two_towers(random_state=0)
    >>> round(oracle_risk(means), 3)
    0.56
    """
    family = Normal() if family is None else family
    if X is None:
        noise_differs = family._noise_columns() is not None
        return _oracle(parameters, family._checked(), None, noise_differs).bayes_risk()
    columns, family = checked_cases(read_table(X), family)
    return _oracle(parameters, family, summarize(_only(columns), family)).bayes_risk()


def true_regret(estimator: Any, parameters: Any, X: Any = None) -> float:
    """Return the mean squared distance of a fitted rule from the oracle's (Efron 2019, 20).

    Parameters
    ----------
    estimator : estimator, Pipeline or search
        A skeb estimator of means fitted to one column, or something that ends in one.
    parameters : array-like of shape (n_cases,)
        The true parameters, on the scale that reaches that estimator.
    X : array-like, default=None
        Cases over which to average. None integrates over all possible observations, which needs
        every case to have the same noise.

    Returns
    -------
    float

    See Also
    --------
    neg_eb_regret : For real data, whose effects are unknown.

    References
    ----------
    Efron (2019). Bayes, oracle Bayes and empirical Bayes.

    Examples
    --------
    >>> from skeb import NormalPrior
    >>> from skeb.datasets import make_two_towers
    >>> from skeb.metrics import true_regret
    >>> X, means = make_two_towers(random_state=0)
    >>> round(true_regret(NormalPrior().fit(X), means), 2)
    0.12
    """
    estimator, X = final_step(estimator, X)
    model, layout = _only(estimator._models), estimator._layout
    if layout.covariate_columns:
        raise ValueError(
            "The oracle knows no covariates. Compare transform(X) with the parameters."
        )
    cases = None if X is None else _only(held_out(estimator, X, None))[1]
    oracle = _oracle(parameters, layout.family, cases, bool(layout.noise_columns))
    return oracle.reference.mean(
        (model.mean(oracle.reference) - oracle.mean(oracle.reference)) ** 2
    )


def _only(columns: list[Any]) -> Any:
    if len(columns) != 1:
        raise ValueError(f"The oracle takes one column of values at a time, not {len(columns)}.")
    return columns[0]


def _oracle(
    parameters: Any, family: Family, cases: Cases | None, noise_differs: bool = False
) -> PriorModel:
    parameters = read_vector(parameters, "parameters")[0]
    check_range(parameters, "parameters", family)
    noise = float(np.min(family._noise(COMMON if cases is None else cases)))
    atoms, weights = _fewer_atoms(parameters, family, noise)
    prior = Mixture(atoms, 0 * atoms, weights).tidied()
    if cases is not None:
        return PriorModel(family=family, reference=cases, prior=prior)
    ends = family._expected_value(atoms[[0, -1]])
    nodes = None if noise_differs else sample_space(ends, family, margin=8, max_nodes=100_000)
    if nodes is None:
        raise ValueError(
            "The observations cannot be integrated over, because their noise differs, their range "
            "is too wide, they were filtered, or the family is your own. Pass X, to average over "
            "its cases."
        )
    model = PriorModel(family=family, reference=nodes, prior=prior)
    log_mass = model.log_density(nodes) + np.log(nodes.weight)
    return replace(model, reference=nodes.reweighted(normalize_logs(log_mass[None])[0][0]))


def _fewer_atoms(parameters: Array, family: Family, noise: float) -> tuple[Array, Array]:
    """Stand a quadrature rule in for very many parameters."""
    atoms, weights = np.unique(parameters, return_counts=True)
    if len(atoms) <= 2000:
        return atoms, weights / weights.sum()
    scale = Normal(sd=noise)
    fewer = compress(summarize(Cases(family._link(parameters)), scale), scale, 0.05, 5000)
    return family._inverse_link(fewer.value), fewer.weight / fewer.total
