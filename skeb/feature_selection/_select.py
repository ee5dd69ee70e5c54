"""Keep the features whose false discovery rate is low."""

from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skeb._base import Interval, Marginal, StrOptions, all_or_nothing, check_feature_names_in
from skeb._base.parameters import check_nested
from skeb._core.reading.containers import as_pandas, unmask
from skeb._core.reading.matrix import refuse_unusable
from skeb._core.reading.table import check_column_order, check_names
from skeb._numerics.arrays import Array
from skeb._numerics.limits import FEW_CASES
from skeb._storage import Storable
from skeb._warnings import held_warnings, reissue, silenced, warn
from skeb.exceptions import FallbackWarning
from skeb.fdr import LocalFdr
from skeb.feature_selection._features import NOMINAL, Features, read_screened
from skeb.feature_selection._permutation import Rates, permutation_null
from skeb.feature_selection._sparse_frames import as_matrix_if_exact, is_sparse_frame
from skeb.feature_selection._statistics import STATISTICS, Tests
from skeb.feature_selection._target import Target, read_target, warn_if_too_rare
from skeb.feature_selection._testing import checked_tests, named_tests, plain_statistic
from skeb.feature_selection._variation import UnusableValuesError
from skeb.feature_selection._weights import read_sample_weight


class SelectLocalFdr(Storable, SelectorMixin, BaseEstimator):
    """Select the features that are probably related to the target, and estimate their effects.

    Each feature is tested alone, and the statistics of all are analysed by :class:`LocalFdr`.
    Missing values are skipped feature by feature, sparse input stays sparse, and a feature that
    cannot be tested, such as a constant, gets a score of 0 and a local fdr of 1. With 50 features
    or fewer there is no prior to learn: selection is then Benjamini and Hochberg's, at ``fdr`` or
    else half of ``threshold``, and ``local_fdr_`` holds their adjusted p-values.

    Parameters
    ----------
    statistic : str or callable, default="auto"
        - "t" or "welch": two classes, with pooled or separate variances, as a z-value.
        - "f": several classes, as chi-squared.
        - "correlation": a numeric target, as a z-value.
        - "moderated": "t", "f" or "correlation", as suits the target, with each variance drawn
          toward those of the other features. It finds far more in small samples. The features
          should be in like units, and not yet standardised.
        - "chi2": categorical features against classes, as chi-squared.
        - A function of (X, y) that returns scores and p-values, such as ``f_classif``.
        - "auto" is "t" for two classes, "correlation" for fractions or for whole numbers with
          more than 20 values or hardly any repeats, and otherwise "f". A categorical ``y`` is
          classes. Categorical features get "chi2", or an F test against a numeric target.
          It moderates if there are more than 50 features, and at most 30 samples beyond one for
          each class, or beyond two for a numeric target.
          It warns if a score seems to be taken for classes, or codes of classes for a quantity.
    threshold : float, default=0.2
        Keep the features whose local fdr is at most this.
    fdr : float, default=None
        Instead, keep those whose q-value is at most this.
    k : int, default=None
        Instead, keep the k with the lowest local fdr.
    null : {"theoretical", "permutation", "mle", "central_matching"}, default="theoretical"
        "permutation" compares the statistics with those of shuffled targets, and is the choice for
        correlated features. If no feature is related to the target, it keeps any with a chance of
        at most ``fdr``, or half of ``threshold``. The others are as for :class:`LocalFdr`.
    marginal : density estimator or prior, default=None
        The marginal, as for :class:`LocalFdr`.
    min_features : int, default=0
        Keep at least this many of the best, so that a Pipeline can go on when none is significant.
    random_state : int, Generator, RandomState or None, default=None
        Seeds the shuffles of ``null="permutation"``. Nothing else is random.

    Attributes
    ----------
    statistic_ : str or callable
        The statistic that was used. If "auto" met both numeric and categorical features, it names
        the two, as in "t+chi2", and all the scores are chi-squared.
    scores_ : ndarray of shape (n_features,)
        The z-values, positive where the later class is higher, or the chi-squared values.
    pvalues_, qvalues_, local_fdr_ : ndarray of shape (n_features,)
        The evidence against each feature's being null.
    effect_sizes_ : ndarray of shape (n_features,)
        The posterior mean of each z-value's expectation, or of each noncentrality.
    estimator_ : LocalFdr
        The fit to the scores. It knows nothing of permutations but the share of null features.

    See Also
    --------
    InteractionScreen : For features that matter only together.
    LocalFdr : For statistics that you have already.

    References
    ----------
    Efron (2011). Tweedie's formula and selection bias.

    Benjamini and Hochberg (1995). Controlling the false discovery rate: a practical and powerful
    approach to multiple testing.

    Examples
    --------
    >>> import numpy as np
    >>> from skeb import SelectLocalFdr
    >>> rng = np.random.default_rng(0)
    >>> X, y = rng.standard_normal((100, 1000)), np.arange(100) % 2
    >>> X[:, :5] += 2 * y[:, None]
    >>> SelectLocalFdr(threshold=0.05).fit(X, y).get_support(indices=True)
    array([0, 1, 2, 3, 4])
    """

    # Fits stored before this parameter existed lack it.
    random_state: Any = None

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "statistic": [StrOptions({"auto", "moderated", *STATISTICS}), callable],
        "threshold": [Interval(Real, 0, 1, closed="both")],
        "fdr": [Interval(Real, 0, 1, closed="both"), None],
        "k": [Interval(Integral, 0, None, closed="left"), None],
        "null": [StrOptions({"theoretical", "permutation", "mle", "central_matching"})],
        "marginal": LocalFdr._parameter_constraints["marginal"],
        "min_features": [Interval(Integral, 0, None, closed="left")],
        "random_state": ["random_state", np.random.Generator],
    }

    def __init__(
        self,
        statistic: str | Callable[..., Any] = "auto",
        threshold: float = 0.2,
        fdr: float | None = None,
        k: int | None = None,
        *,
        null: str = "theoretical",
        marginal: Marginal | None = None,
        min_features: int = 0,
        random_state: Any = None,
    ) -> None:
        self.statistic = statistic
        self.threshold = threshold
        self.fdr = fdr
        self.k = k
        self.null = null
        self.marginal = marginal
        self.min_features = min_features
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "SelectLocalFdr":
        """Test every feature and choose which to keep.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The features.
        y : array-like of shape (n_samples,)
            The classes or the numeric target.
        sample_weight : array-like of shape (n_samples,), default=None
            How many samples each row stands for: a weight of 2 equals giving the row twice. So
            the total is the sample size, and weights must not be rescaled. A function as
            ``statistic``, and ``null="permutation"``, need whole numbers.

        Returns
        -------
        self
        """
        with all_or_nothing(self):
            self._validate_params()
            if self.fdr is not None and self.k is not None:
                raise ValueError("Give fdr or k, not both. For a floor on fdr, use min_features.")
            is_function = callable(self.statistic)
            whole = read_screened(self, X, self.statistic == "chi2", is_function, sample_weight)
            weights = read_sample_weight(sample_weight, X, whole, self._repeats_rows_for())
            target = read_target(self, X, y, len(weights), weights)
            features = whole if weights.all() else whole.at_rows(np.flatnonzero(weights))
            try:
                self.statistic_, tests = checked_tests(self.statistic, X, features, target)
            except UnusableValuesError:
                refuse_unusable(self, whole.matrix, allow_nan=True)
                raise
            self._testable = ~np.isnan(tests.scores)
            if not self._testable.any():
                raise ValueError(
                    "No feature can be tested: each is constant, or has too few values in a class. "
                    "Check X, and that there are more samples than classes."
                )
            rates = self._permute(X, features, target, tests)
            self._assess(tests, rates)
            self._choose(tests)
            if rates is None:
                _warn_of_rare_features(features, self._support, target)
        return self

    def transform(self, X: Any) -> Any:
        """Return the kept columns of X, with NaN for a masked entry.

        A frame of mostly sparse columns gives a sparse matrix. It stays a frame if a kept column
        holds labels, or has a fill value other than zero.
        """
        X = _without_masks(as_pandas(X))
        if isinstance(X, pd.DataFrame):
            check_is_fitted(self)
            check_column_order(self, X.columns)
        if not is_sparse_frame(X):
            return super().transform(X)
        check_names(self, X.columns, X.shape[1], reset=False)
        kept = self._transform(X)
        settings = getattr(self, "_sklearn_output_config", {})
        output = settings.get("transform", get_config()["transform_output"])
        if output == "polars":  # which has no sparse columns
            return kept.apply(np.asarray)
        return as_matrix_if_exact(kept) if output == "default" else kept

    def inverse_transform(self, X: Any) -> Any:
        """Return X with a column of zeros in the place of each feature that was dropped."""
        return super().inverse_transform(_without_masks(X))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Return a row for each feature, under its name and best first.

        The columns are score, p_value, q_value, local_fdr, effect_size, lower, upper and selected.
        ``level`` is that of the interval for the effect size.
        """
        check_is_fitted(self)
        lower, upper = self.estimator_.posterior(self.scores_[self._testable, None]).interval(level)
        columns = {
            "score": self.scores_,
            "p_value": self.pvalues_,
            "q_value": self.qvalues_,
            "local_fdr": self.local_fdr_,
            "effect_size": self.effect_sizes_,
            "lower": self._for_all(lower, 0.0),
            "upper": self._for_all(upper, 0.0),
            "selected": self._support,
        }
        names = pd.Index(check_feature_names_in(self, None), name="feature")
        return pd.DataFrame(columns, names).iloc[self._ranking()]

    def set_params(self, **params: Any) -> "SelectLocalFdr":
        """Set parameters. For ``marginal__df`` and the like, the marginal must be given."""
        check_nested(self, params)
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = True
        tags.input_tags.sparse = True
        return tags

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return self._support

    def _repeats_rows_for(self) -> str | None:
        if self.null == "permutation":
            return "null='permutation'"
        return "a function as statistic" if callable(self.statistic) else None

    def _permute(self, X: Any, features: Features, target: Target, tests: Tests) -> Rates | None:
        if self.null != "permutation":
            return None
        return permutation_null(
            plain_statistic(self.statistic, target),
            lambda *relabelled: named_tests(self.statistic, X, *relabelled)[1],
            features,
            target,
            tests,
            self._level() if self.k is None else None,
            self.random_state,
        )

    def _level(self) -> float:
        # A list's fdr is the mean of its local fdrs, which run from 0 up to the threshold.
        return self.threshold / 2 if self.fdr is None else self.fdr

    def _for_all(self, of_testable: Array, otherwise: float) -> Array:
        result = np.full(len(self._testable), otherwise)
        result[self._testable] = of_testable.ravel()
        return result

    def _assess(self, tests: Tests, rates: Rates | None) -> None:
        scores = tests.scores[self._testable, None]
        has_few = len(scores) <= FEW_CASES
        # Lumps of tied scores can empty the centre of the histogram, as real effects do.
        null, pi0 = self.null, 1.0 if tests.are_tied else None
        if rates is not None:
            null, pi0 = "theoretical", rates.null_share
        estimator = LocalFdr(null, self.marginal, tests.family, pi0=1.0 if has_few else pi0)
        with held_warnings() as held, silenced(FallbackWarning if has_few else ()):
            local_fdr = estimator.set_output(transform="default").fit_transform(scores)[:, 0]
        # A rare large variance caps the evidence of moderated scores, so that strong ones pile up
        # at an edge. A list that was really filtered has lost its null features too.
        may_pile_up = tests.variance_prior is not None and estimator.pi0_[0] > 0.5
        for warning in held:
            _pass_on(warning, rates is not None, may_pile_up)
        if rates is None:
            p = estimator.pvalues(scores)[:, 0]
            q = estimator.pi0_[0] * false_discovery_control(p)
        else:
            p, q = rates.p_values, rates.q_values
            # The fitted density takes a histogram that correlation has widened for real effects.
            local_fdr = np.clip(2 * q, local_fdr, 1)
        self.estimator_ = estimator
        self.scores_ = self._for_all(scores, 0.0)
        self.pvalues_, self.qvalues_ = self._for_all(p, 1.0), self._for_all(q, 1.0)
        self.local_fdr_ = self._for_all(q if has_few else local_fdr, 1.0)
        self.effect_sizes_ = self._for_all(estimator.posterior(scores).mean(), 0.0)

    def _ranking(self) -> Array:
        return np.lexsort([-self._strength, self.pvalues_, self.local_fdr_, ~self._testable])

    def _choose(self, tests: Tests) -> None:
        fdr, n_testable = self.fdr, int(self._testable.sum())
        if n_testable <= FEW_CASES:
            fdr = self._level()
            warn(
                f"{n_testable} testable feature(s) are too few to learn a prior from, so "
                f"Benjamini-Hochberg is used{'' if self.k is not None else f' at level {fdr:g}'}.",
                FallbackWarning,
            )
        support = self.local_fdr_ <= self.threshold if fdr is None else self.qvalues_ <= fdr
        support &= self._testable & (self.k is None)
        self._strength = np.abs(self.scores_) if tests.strength is None else tests.strength
        if (shortfall := max(self.min_features, self.k or 0) - support.sum()) > 0:
            ranking = self._ranking()
            support[ranking[~support[ranking]][:shortfall]] = True
        self._support = support


def _pass_on(warning: Warning, is_permuted: bool, may_pile_up: bool) -> None:
    """Raise a warning of LocalFdr, which knows neither the samples nor how they were scored."""
    finding, _, advice = str(warning).partition(" Unless a large share")
    if advice and not is_permuted:
        warn(
            f"{finding} Many real effects can cause that. So can correlated features, and then "
            "noise may be kept wholesale: null='permutation' allows for them."
        )
    elif not advice and not (may_pile_up and "looks filtered" in finding):
        reissue(warning)


def _warn_of_rare_features(features: Features, support: Array, target: Target) -> None:
    kept = features.select(support & ~features.gaps & (features.roles != NOMINAL))
    n_nonzero = (kept.matrix != 0).T @ target.weights
    warn_if_too_rare(n_nonzero[n_nonzero < target.labels.n_samples / 2], target, "features")


def _without_masks(X: Any) -> Any:
    rows = X if isinstance(X, list | tuple) else [X]
    return unmask(X) if any(np.ma.is_masked(row) for row in rows) else X
