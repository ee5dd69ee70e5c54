"""Posterior means from any marginal."""

from typing import Any, ClassVar

import numpy as np

from skeb._base import Marginal, Shrinker, describing, scoring
from skeb._core import Cases, DensityModel, Family, Model
from skeb._core.model import innermost
from skeb.posterior import Posterior
from skeb.priors import AveragedPrior
from skeb.shrinkage._views import NaturalView, make_monotone


class TweedieShrinker(Shrinker):
    """Replace each noisy estimate by its posterior mean, learned from all the others.

    With a density as the marginal this is Tweedie's formula, or Robbins' for counts. With a prior
    it is Bayes' rule, which is the same formula applied to that prior's marginal density.

    Parameters
    ----------
    marginal : density estimator or prior, default=None
        How to model the cases together. None means :class:`AveragedPrior`, which needs no tuning.
    family : family, default=None
        The noise, which is handed to the marginal. None keeps the marginal's own family, by
        default ``Normal()``.
    monotone : bool, default=False
        Whether to force a larger observation to get an estimate at least as large, by isotonic
        regression. A prior's rule always does, so this matters only for a density.
    n_jobs : int, default=None
        How many columns to fit at once.

    Attributes
    ----------
    marginal_ : estimator
        The fitted marginal.
    bayes_risk_ : ndarray of shape (n_columns,)
        The estimated squared error of the ideal rule: the average posterior variance.
    regret_ : ndarray of shape (n_columns,)
        The delta-method estimate of what fitting adds to that error. It takes the model to be
        right, so compare models by ``score`` instead.

    See Also
    --------
    shrink : The same in one call, which returns a table.
    CovariateShrinker : If you know something else of each case.
    skeb.plotting.CalibrationDisplay : Checks the fit.

    References
    ----------
    Efron (2011). Tweedie's formula and selection bias.

    Efron (2019). Bayes, oracle Bayes and empirical Bayes.

    Examples
    --------
    >>> import numpy as np
    >>> from skeb import TweedieShrinker
    >>> from skeb.datasets import make_exponential
    >>> X, means = make_exponential(random_state=0)
    >>> shrunk = TweedieShrinker().fit_transform(X)[:, 0]
    >>> top = np.argsort(X[:, 0])[-100:]
    >>> np.mean([X[top, 0], shrunk[top], means[top]], axis=1).round(1)  # raw, shrunk and true
    array([5.4, 4.4, 4.5])
    """

    _default_marginal = AveragedPrior
    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **Shrinker._parameter_constraints,
        "monotone": ["boolean"],
    }

    score = scoring.score
    score_samples = scoring.score_samples
    prior_summary = describing.prior_summary

    def __init__(
        self,
        marginal: Marginal | None = None,
        family: Family | None = None,
        *,
        monotone: bool = False,
        n_jobs: int | None = None,
    ) -> None:
        self.marginal = marginal
        self.family = family
        self.monotone = monotone
        self.n_jobs = n_jobs

    def natural_posterior(self, X: Any) -> Posterior:
        """Return the posterior of the natural parameter, as a normal with its exact moments.

        That is the log rate of a count (Efron 2011, equation 2.14), the log odds of a success,
        minus the rate of a gamma, or a normal mean over the family's ``sd`` squared.
        """
        self._read(X)
        self._layout.family._natural_parameter(np.ones(1))
        return self._posterior(X, lambda model: NaturalView.of(innermost(model), lookup=None))

    def _fit_column(self, summary: Cases, marginal: Model) -> Model:
        if self.monotone and isinstance(marginal, DensityModel):
            return make_monotone(marginal)
        return marginal

    def _describe(self, model: Model) -> dict[str, Any]:
        return {"bayes_risk_": model.bayes_risk(), "regret_": model.mean_regret()}
