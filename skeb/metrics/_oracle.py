"""Risk and regret where the true parameters are known, as in a simulation."""

from dataclasses import replace
from typing import Any

import numpy as np

from skeb._base.layout import Layout
from skeb._base.table import read_table, read_vector
from skeb._base.unwrapping import final_step
from skeb._numerics.arrays import Array, normalize_logs
from skeb._numerics.binning import summarize
from skeb._numerics.compression import compress
from skeb._numerics.summary import Summary
from skeb.families import Normal
from skeb.families._base import Family, Likelihood
from skeb.families._grids import Grid, check_range, sample_space
from skeb.posterior._fitting import uncertain_prior
from skeb.posterior._prior_model import PriorModel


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
        has_companion = family._companion_columns() is not None
        return _oracle(parameters, family._likelihood(), None, has_companion).bayes_risk()
    table = read_table(X)
    layout = Layout.resolve(family, table)
    cases = layout.tally(_only(layout.cases(table)), None).summary
    return _oracle(parameters, layout.likelihood, cases).bayes_risk()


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
    cases = None if X is None else _only(estimator._held_out(X, None))[1]
    oracle = _oracle(parameters, layout.likelihood, cases, bool(layout.companion_columns))
    at = oracle.reference.values, oracle.reference.companion
    return oracle.reference.mean((model.mean(*at) - oracle.mean(*at)) ** 2)


def _only(columns: list[Any]) -> Any:
    if len(columns) != 1:
        raise ValueError(f"The oracle takes one column of values at a time, not {len(columns)}.")
    return columns[0]


def _oracle(
    parameters: Any, likelihood: Likelihood, cases: Summary | None, has_companion: bool = False
) -> PriorModel:
    parameters = read_vector(parameters, "parameters")[0]
    check_range(parameters, "parameters", likelihood)
    noise = float(np.min(likelihood.noise(None if cases is None else cases.companion)))
    atoms, weights = _fewer_atoms(parameters, likelihood, noise)
    prior = uncertain_prior(Grid(atoms, 0 * atoms), weights, np.zeros((len(atoms), 0)))
    if cases is not None:
        return PriorModel(likelihood=likelihood, reference=cases, prior=prior)
    ends = likelihood.expected_value(atoms[[0, -1]])
    nodes = None if has_companion else sample_space(ends, likelihood, margin=8, max_nodes=100_000)
    if nodes is None:
        raise ValueError(
            "The observations cannot be integrated over, because their noise differs or their "
            "range is too wide. Pass X, to average over its cases."
        )
    model = PriorModel(likelihood=likelihood, reference=nodes, prior=prior)
    log_mass = model.log_density(nodes.values, None) + np.log(nodes.weights)
    return replace(model, reference=nodes.reweighted(normalize_logs(log_mass[None])[0][0]))


def _fewer_atoms(parameters: Array, likelihood: Likelihood, noise: float) -> tuple[Array, Array]:
    """Stand a quadrature rule in for very many parameters."""
    atoms, weights = np.unique(parameters, return_counts=True)
    if len(atoms) <= 2000:
        return atoms, weights / weights.sum()
    scale = Normal(sd=noise)._likelihood()
    fewer = compress(summarize(likelihood.link(parameters), None, None, scale), scale, 0.05, 5000)
    return likelihood.inverse_link(fewer.values), fewer.weights / fewer.total
