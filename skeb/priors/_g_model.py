"""Efron's g-modeling: a prior whose log is a spline."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import Bunch

from skeb._base import GRID_CONSTRAINTS, Prior, warn_unconverged
from skeb._base.tuning import TUNING_CONSTRAINTS, Appraisal, Trial, tune
from skeb._core import Cases, Family, Mixture, PriorModel, reference_cases
from skeb._core.free_weights import likelihood_matrix, working_cases
from skeb._core.grids import Grid, make_grid, sample_space, with_atom
from skeb._core.mixture import support_order
from skeb._core.model import Choice
from skeb._core.selection import kept_matrix
from skeb._numerics.arrays import Array, inverse_root, normalize_logs, outer_root
from skeb._numerics.exponential_weights import penalized_loss, scores, softmax
from skeb._numerics.limits import MAX_GRID_TIMES_DF, check_size
from skeb._numerics.newton import Minimum, minimize
from skeb._numerics.splines import natural_splines
from skeb._storage import record
from skeb.priors._odd_cases import setting_odd_cases_apart
from skeb.priors._tuning import appraise, average

# What "cv" tries, from the stiffest, around Efron's df of 5 and penalty of 1.
_DFS = (2, 3, 4, 5, 7, 9, 12)
_PENALTIES = (3.0, 1.0, 0.3, 0.1, 0.03, 0.01)


@record("g_model", kw_only=True)
class GModel(PriorModel):
    choice: Choice


class GModelPrior(Prior):
    """A prior on a grid whose log is a natural spline, with an optional atom (Efron 2016).

    Being parametric, it comes with the bias and standard error of all that it estimates (Efron
    2019, Remarks E and F). These assume that the cases are independent and the model is right.

    Parameters
    ----------
    family : family, default=None
        None means ``Normal()``.
    df : int or "cv", default=5
        The number of spline functions. "cv" tries 2 to 12, and averages their log weights with
        most weight on those of least estimated regret.
    penalty : float or "cv", default=1.0
        The weight of the norm of the coefficients, Efron's c0. It pulls toward equal weights.
        "cv" tries 0.01 to 3, as for ``df``.
    grid : array-like, int or None, default=None
        The parameter values, or how many to spread over the range of the estimates. None spaces
        41 to 200 of them at a fifth of the noise, and widens into components any that lie too far
        apart. Their number times ``df`` may be at most a million.
    atom : float or None, default=None
        A parameter value, usually 0, whose weight is free of the spline.
    max_iter : int, default=500
        The most Newton steps to take.
    n_jobs : int, default=None
        How many columns to fit at once.

    Attributes
    ----------
    support_, spreads_, weights_ : ndarray of shape (n_columns, n_components)
        Each component's mean, standard deviation (zero for an atom) and weight.
    weights_se_, weights_bias_ : ndarray of shape (n_columns, n_components)
        The standard error and bias of each weight.
    cdf_, cdf_se_, cdf_bias_ : ndarray of shape (n_columns, n_components)
        The cumulative weights, with their standard errors and biases.
    regret_ : ndarray of shape (n_columns,)
        The estimated regret (Efron 2019, equation 131).
    df_, penalty_ : ndarray of shape (n_columns,)
        The settings used. With "cv" they are those of the best candidate, and the other attributes
        describe the average.
    cv_results_ : list of dict or None
        For each column, the df, penalty, mean_risk and excess_risk_se of each candidate. See
        :doc:`/tuning`.

    See Also
    --------
    NPMLEPrior : The same grid, with free weights.
    BootstrapPrior : Allows for the error of a fit to few cases.

    References
    ----------
    Efron (2016). Empirical Bayes deconvolution estimates.

    Efron (2019). Bayes, oracle Bayes and empirical Bayes.

    Examples
    --------
    >>> import numpy as np
    >>> from skeb import GModelPrior
    >>> from skeb.datasets import load_butterflies
    >>> from skeb.families import Poisson
    >>> counts, n_species = load_butterflies()
    >>> grid = np.exp(np.linspace(-3, 4, 36))
    >>> prior = GModelPrior(Poisson(support=(1, 24)), penalty=0.1, grid=grid)
    >>> log_rate = prior.fit(counts, sample_weight=n_species).expectation([[10]], np.log)
    >>> print(log_rate.estimate.round(2), log_rate.se.round(2))
    [[2.27]] [[0.02]]
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **Prior._parameter_constraints,
        **TUNING_CONSTRAINTS,
        **GRID_CONSTRAINTS,
    }

    def __init__(
        self,
        family: Family | None = None,
        df: int | str = 5,
        penalty: float | str = 1.0,
        grid: Any = None,
        atom: float | None = None,
        *,
        max_iter: int = 500,
        n_jobs: int | None = None,
    ) -> None:
        self.family = family
        self.df = df
        self.penalty = penalty
        self.grid = grid
        self.atom = atom
        self.max_iter = max_iter
        self.n_jobs = n_jobs

    def expectation(self, X: Any, func: Callable[[Array], Array] | None = None) -> Bunch:
        """Return a posterior expectation for each case, with its frequentist accuracy.

        Parameters
        ----------
        X : array-like of shape (n_cases, n_features)
            Cases, with the columns seen in ``fit``.
        func : callable, default=None
            A vectorised function of the parameter. None means the parameter itself.

        Returns
        -------
        Bunch
            ``estimate``, ``bias``, ``se`` and ``rmse``, each in the shape of ``transform(X)``.
        """

        def accuracy(model: GModel, cases: Cases) -> Array:
            return model.evaluate(model.in_blocks(partial(model.accuracy, function=func)), cases)

        estimate, bias, se = self._for_each(accuracy, self._read(X)[0]).transpose(1, 0, 2)
        return Bunch(estimate=estimate, bias=bias, se=se, rmse=np.hypot(bias, se))

    def _estimates_null_share(self) -> bool:
        return self.atom == 0

    def _few_cases_note(self) -> str:
        return "The penalty keeps the prior near flat, and BootstrapPrior gives safer intervals."

    @setting_odd_cases_apart
    def _fit_column(self, summary: Cases, family: Family) -> GModel:
        grid = make_grid(self.grid, summary, family, resolution=0.2, sizes=(41, 200))
        atom = None
        if self.atom is not None:
            grid, atom = with_atom(grid, self.atom, family)

        check_size(
            "The number of grid points times df",
            len(grid.centers) * (max(_DFS) if isinstance(self.df, str) else int(self.df)),
            MAX_GRID_TIMES_DF,
            "Use a coarser grid or a lower df: a few hundred points and a df of 10 are enough.",
        )
        cases = working_cases(summary, family, grid)
        fitter = _Fitter(cases, family, grid, atom, self.max_iter)
        model, choice = tune(
            fitter.fit, fitter.average, cases, self.df, self.penalty, _DFS, _PENALTIES
        )
        return replace(model, choice=choice)

    def _describe(self, model: GModel) -> dict[str, Any]:
        prior, order = model.prior, support_order(model.prior)
        weights, errors = prior.weights, prior.weight_errors()[order]
        bias = (weights * (prior.log_bias - weights @ prior.log_bias))[order]
        return {
            **super()._describe(model),
            **model.choice.describe(),
            "weights_se_": np.linalg.norm(errors, axis=1),
            "weights_bias_": bias,
            "cdf_": np.minimum(np.cumsum(weights[order]), 1),
            "cdf_se_": np.linalg.norm(np.cumsum(errors, axis=0), axis=1),
            "cdf_bias_": np.cumsum(bias),
            "regret_": model.mean_regret(),
        }


def _design(parameters: Array, df: int, atom: int | None) -> Array:
    """Return centred spline columns of unit norm, and an indicator for the atom."""
    distinct = np.unique(parameters)
    design = np.zeros((len(parameters), 1))
    if len(distinct) > 1:
        low, span = distinct[0], np.ptp(distinct)
        basis = natural_splines((distinct - low) / span, min(df, len(distinct) - 1), False)
        design = basis((parameters - low) / span)
        design -= design.mean(axis=0)
        design /= np.linalg.norm(design, axis=0)
    if atom is not None:
        design = np.column_stack([np.arange(len(parameters)) == atom, design])
    return design


def _norm_penalty(weight: float, coefficients: Array) -> tuple[float, Array, Array]:
    norm = max(float(np.linalg.norm(coefficients)), 1e-100)
    direction = coefficients / norm
    curvature = (np.eye(len(direction)) - np.outer(direction, direction)) / norm
    return weight * norm, weight * direction, weight * curvature


def _fit_coefficients(
    matrix: Array, counts: Array, design: Array, penalty: float, max_iter: int
) -> Minimum:
    """The penalty has a corner at zero, which is the minimum unless the data pull hard enough."""
    zero = np.zeros(design.shape[1])
    pull = counts @ scores(matrix, design, softmax(design @ zero))[0]
    if np.linalg.norm(pull) <= penalty + 1e-9 * counts.sum():
        return Minimum(zero, True, 1)
    loss = penalized_loss(matrix, counts, design, partial(_norm_penalty, penalty))
    start = pull / np.linalg.norm(pull)
    # Starting below the loss at zero keeps every later step away from the corner.
    while loss(start)[0] >= loss(zero)[0] and np.abs(start).max() > 1e-8:
        start /= 2
    return minimize(loss, start, 1e-9, max_iter, max_step=3 * np.sqrt(len(design)))


class _Fitter:
    """Fits one set of cases on one grid, with the likelihoods that all settings share."""

    def __init__(
        self, cases: Cases, family: Family, grid: Grid, atom: int | None, max_iter: int
    ) -> None:
        self.cases, self.family, self.grid = cases, family, grid
        self.atom, self.max_iter = atom, max_iter
        self.matrix = likelihood_matrix(cases, family, grid)[0]
        self.kept = kept_matrix(cases, family, grid)
        # Cases that share one likelihood give the expected information, and others the observed.
        self.nodes = None
        if not cases.noise_differs:
            self.nodes = sample_space(cases.value[[0, -1]], family, margin=4, max_nodes=2000)
        if self.nodes is not None:
            self.node_matrix, self.log_scales = likelihood_matrix(self.nodes, family, grid)

    def fit(self, df: int, penalty: float) -> Trial[GModel]:
        cases, design = self.cases, _design(self.grid.centers, df, self.atom)
        matrix, counts = self.matrix, cases.weight
        if self.kept is not None:
            # Dividing by the chances of being kept is like having them as cases of negative weight.
            matrix, counts = np.vstack([matrix, self.kept]), np.r_[counts, -counts]
        fit = _fit_coefficients(matrix, counts, design, penalty, self.max_iter)
        if not fit.converged:
            warn_unconverged("GModelPrior", "Raise penalty or max_iter, or lower df.")
        weights = softmax(design @ fit.point)
        reference = self._reference(weights)
        observed = scores(self.matrix, design, weights)[0]
        if self.kept is not None:
            observed -= scores(self.kept, design, weights)[0]
        if self.nodes is None:
            root = outer_root(observed, cases.weight)
        else:
            root = outer_root(scores(self.node_matrix, design, weights)[0], reference.weight)
        _, pull, stiffness = _norm_penalty(penalty, fit.point)
        inverse = np.linalg.pinv(root @ root.T + stiffness, hermitian=True)
        prior = Mixture(*self.grid, weights, design @ inverse @ root, -design @ inverse @ pull)
        model = GModel(
            family=self.family,
            reference=reference,
            prior=prior.tidied(),
            n_iter=fit.n_iter,
            choice=Choice(df, penalty),
        )

        def appraisal() -> Appraisal:
            norm = partial(_norm_penalty, penalty)
            _, derivatives = penalized_loss(matrix, counts, design, norm)(fit.point)
            steps = inverse_root(derivatives()[1])
            return appraise(
                self.family,
                cases,
                Mixture(*self.grid, weights, design @ steps),
                (observed @ steps).T,
            )

        return model, appraisal

    def average(self, models: list[GModel], shares: Array) -> GModel:
        prior = average([model.prior for model in models], shares)
        model = replace(models[0], prior=prior, n_iter=max(model.n_iter for model in models))
        if self.nodes is None:
            return model
        log_densities = model.log_density(self.nodes)
        return replace(model, reference=self._expected(self.nodes, log_densities))

    def _reference(self, weights: Array) -> Cases:
        if self.nodes is None:
            return reference_cases(self.cases, self.family)
        return self._expected(self.nodes, np.log(self.node_matrix @ weights) + self.log_scales)

    def _expected(self, nodes: Cases, log_densities: Array) -> Cases:
        shares = normalize_logs((np.log(nodes.weight) + log_densities)[None])[0][0]
        return replace(nodes, weight=self.cases.total * shares)
