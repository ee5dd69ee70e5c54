"""Let a case opt out of the prior that the others share (Efron 2019, equations 89 to 95)."""

from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit

from skeb._base import Interval, Marginal, Shrinker, scoring
from skeb._core import Cases, Conditional, Family, Layout, Model, View
from skeb._core.quantities import probability_tolerance
from skeb._core.rescaling import log_odds
from skeb._numerics.arrays import Array
from skeb._numerics.root_finding import root
from skeb._storage import record
from skeb.priors import AveragedPrior


@record("opt_out", kw_only=True)
class OptOutView(View):
    """``log_level`` is the log of the flat density of the cases that opt out, times their odds."""

    log_level: float
    refine: bool

    def probability(self, cases: Cases) -> Array:
        chance = _chance(self.log_level, self.inner.log_density(cases), self.refine)
        return chance * cases.is_informative

    def posterior(self, cases: Cases) -> Conditional:
        """Bayes' rule in two steps: within the fitted prior and the flat one, then between them."""
        inner, chance = self.inner.posterior(cases), self.probability(cases)
        noise = np.where(chance > 0, self.family._noise(cases), 0.0)
        return replace(
            inner,
            weights=np.c_[inner.weights * (1 - chance[:, None]), chance],
            means=np.c_[inner.means, cases.value],
            sds=np.c_[inner.sds, noise],
            skews=None if inner.skews is None else np.c_[inner.skews, 0 * chance],
        )


class OptOutShrinker(Shrinker):
    """Shrink a case less when it looks as though it does not belong with the others.

    A given share of cases is supposed to come from a flat prior instead of the fitted one. Each
    posterior mixes the usual one with the case's own likelihood, by the chance that it is such a
    case. This limits the harm to unusual cases, at some cost in overall squared error.

    Parameters
    ----------
    marginal : density estimator or prior, default=None
        None means :class:`AveragedPrior`.
    family : Normal, default=None
        The noise.
    share : float, default=0.05
        The share of cases that do not belong.
    refine : bool, default=False
        Whether to take those cases back out of the fitted density, which includes them. This is
        the limit of the iteration in the paper's Remark J.
    n_jobs : int, default=None
        How many columns to fit at once.

    Attributes
    ----------
    marginal_ : estimator
        The fitted marginal.

    See Also
    --------
    TweedieShrinker : Takes every case to belong.

    References
    ----------
    Efron (2019). Bayes, oracle Bayes and empirical Bayes.

    Examples
    --------
    >>> from skeb import OptOutShrinker
    >>> from skeb.datasets import make_gamnormal
    >>> X, means = make_gamnormal(random_state=0)
    >>> OptOutShrinker().fit(X).opt_out_probability([[3.0], [12.0]]).round(1)
    array([[0.],
           [1.]])
    """

    _default_marginal = AveragedPrior
    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **Shrinker._parameter_constraints,
        "share": [Interval(Real, 1e-12, 0.999, closed="both")],
        "refine": ["boolean"],
    }

    score = scoring.score
    score_samples = scoring.score_samples

    def __init__(
        self,
        marginal: Marginal | None = None,
        family: Family | None = None,
        *,
        share: float = 0.05,
        refine: bool = False,
        n_jobs: int | None = None,
    ) -> None:
        self.marginal = marginal
        self.family = family
        self.share = share
        self.refine = refine
        self.n_jobs = n_jobs

    def opt_out_probability(self, X: Any) -> Array:
        """Return the probability that each case does not belong, in the shape of ``transform``.

        It is 0 for a case whose noise is zero or infinite, since nothing then depends on it.
        """

        def probability(model: OptOutView, cases: Cases) -> Array:
            return model.evaluate(
                model.probability, cases, probability_tolerance, "opt out", log_odds
            )

        return np.clip(self._for_each(probability, self._read(X)[0]), 0, 1)

    def _check_settings(self, layout: Layout) -> None:
        layout.require_normal(self, "TweedieShrinker leaves far outliers alone in every family.")
        super()._check_settings(layout)

    def _fit_column(self, summary: Cases, marginal: Model) -> OptOutView:
        logs = np.maximum(marginal.log_density(summary), -1e4)

        def excess(log_level: float) -> float:
            return summary.mean(_chance(log_level, logs, self.refine)) - self.share

        log_level = root(excess, logs.min() - 50, logs.max() + 50)
        return OptOutView.of(marginal, log_level=log_level, refine=self.refine)


def _chance(log_level: float, log_density: Array, refine: bool) -> Array:
    log_ratio = log_level - log_density
    return np.exp(np.minimum(log_ratio, 0)) if refine else expit(log_ratio)
