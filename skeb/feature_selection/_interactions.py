"""Find pairs or triplets of features that matter together."""

from math import comb, log
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skeb._base import Interval, all_or_nothing, check_feature_names_in
from skeb._core.intervals import check_level
from skeb._core.reading.matrix import read_features, refuse_unusable
from skeb._numerics.arrays import Array
from skeb._numerics.limits import check_size
from skeb._storage import Storable, record
from skeb._warnings import warn
from skeb.feature_selection._automatic import check_doubtful_columns
from skeb.feature_selection._effects import effect_intervals, effect_sizes
from skeb.feature_selection._features import NOMINAL, TWO_LABELS, read_screened, refuse_categories
from skeb.feature_selection._pruning import (
    Module,
    as_modules,
    confirm_in_turn,
    count_discoveries,
    log_level,
    without_free_riders,
    without_overlaps,
)
from skeb.feature_selection._search import Plan, Tested, cell_numbers, cell_sums, search
from skeb.feature_selection._target import Target, read_target, warn_if_too_rare

# A real pair can fall short in every triplet that holds it, so this many of the next best sets
# are pruned too. It is a round number that keeps the pruning quick.
_NEAR_MISSES = 200


@record("selection")
class Selection:
    """The Q that each kept set had to pass."""

    cuts: Array

    def intervals(self, q: Array, df: Array, level: float) -> tuple[Array, Array]:
        return effect_intervals(q, df, self.cuts, level)


class InteractionScreen(Storable, TransformerMixin, BaseEstimator):
    """Test every pair or triplet of features, and make a feature of each one that matters.

    A set of binary features cuts the samples into cells, and Du and Hu's chi-squared statistic Q
    measures how the target's mean differs among them. It finds effects, such as XOR, that no
    single feature shows. Empty cells lower its degrees of freedom. A feature with more than two
    values is split at its training median.

    ``transform`` gives, for each kept set, the training mean of the target in the sample's cell,
    less the overall mean. A linear model can use that directly.

    Parameters
    ----------
    order : {2, 3}, default=2
        Whether to test pairs or triplets.
    fdr : float, default=0.1
        The level of Benjamini and Hochberg's selection.
    n_jobs : int, default=None
        How many processes search at once. The result does not depend on it.
    drop_free_riders : bool, default=True
        Whether to cut each set down to features that act together, which can leave a pair or a
        single feature, and to drop the sets that add nothing to better ones.
    drop_overlaps : bool, default=True
        Whether to drop each set that shares a feature with a better one.
    min_interactions : int, default=0
        Keep at least this many of the best, so that a Pipeline can go on when none is significant.
        They overlap only if too few do not.
    max_candidates : int, default=100_000
        How many of the best sets to hold in memory for pruning.
    max_tests : float, default=5e10
        A larger search is refused. The default takes a few minutes with the ``fast`` extra.
    verbose : bool, default=False
        Whether to show progress on standard error.

    Attributes
    ----------
    interactions_ : list of tuple of int
        The column positions of each kept set, best first.
    scores_, pvalues_ : ndarray of shape (n_interactions,)
        Their Q and its p-value.
    effect_sizes_ : ndarray of shape (n_interactions,)
        Their noncentralities, corrected for selection. A noncentrality is about the number of
        samples times the share of the target's variance that the set explains.
    n_tests_, n_significant_ : int
        How many sets were tested, and how many passed before pruning.
    thresholds_ : ndarray of shape (n_features,)
        A feature counts as 1 above its threshold.

    See Also
    --------
    SelectLocalFdr : Tests each feature alone.

    References
    ----------
    Du and Hu (2021). An empirical Bayes method for chi-squared data.

    Examples
    --------
    >>> from skeb import InteractionScreen
    >>> from skeb.datasets import make_xor
    >>> X, y = make_xor(1000, 30, random_state=0)
    >>> sorted(InteractionScreen(order=3, fdr=0.01).fit(X, y).interactions_)
    [(0, 1), (2, 3, 4)]
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "order": [Interval(Integral, 2, 3, closed="both")],
        "fdr": [Interval(Real, 0, 1, closed="right")],
        "n_jobs": [Integral, None],
        "drop_free_riders": ["boolean"],
        "drop_overlaps": ["boolean"],
        "min_interactions": [Interval(Integral, 0, None, closed="left")],
        "max_candidates": [Interval(Integral, 1, None, closed="left")],
        "max_tests": [Interval(Real, 1, np.inf, closed="both")],
        "verbose": ["verbose"],
    }

    def __init__(
        self,
        order: int = 2,
        fdr: float = 0.1,
        n_jobs: int | None = None,
        *,
        drop_free_riders: bool = True,
        drop_overlaps: bool = True,
        min_interactions: int = 0,
        max_candidates: int = 100_000,
        max_tests: float = 5e10,
        verbose: bool | int = False,
    ) -> None:
        self.order = order
        self.fdr = fdr
        self.n_jobs = n_jobs
        self.drop_free_riders = drop_free_riders
        self.drop_overlaps = drop_overlaps
        self.min_interactions = min_interactions
        self.max_candidates = max_candidates
        self.max_tests = max_tests
        self.verbose = verbose

    def fit(self, X: Any, y: Any) -> "InteractionScreen":
        """Search all the sets and choose which to keep.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The features, with nothing missing. Encode categories as columns of 0 and 1.
        y : array-like of shape (n_samples,)
            A numeric target, or two classes.

        Returns
        -------
        self
        """
        with all_or_nothing(self):
            self._validate_params()
            typed = read_screened(self, X)
            features, has_labels = typed.matrix, np.isin(typed.roles, [NOMINAL, TWO_LABELS])
            if has_labels.any():
                refuse_categories(
                    X,
                    has_labels,
                    "so it has no median to be split at",
                    "Make a column of 0 and 1 for each category, as pandas.get_dummies does.",
                )
            given = read_target(self, X, y, len(features))
            target = _as_numbers(given)
            self._check_size(*features.shape)
            refuse_unusable(self, features, allow_nan=False)
            check_doubtful_columns(X, typed, given)
            self.thresholds_ = _thresholds(features.astype(float))
            bits = self._bits(features)
            varying = np.flatnonzero(bits.any(axis=1))
            self._search(bits[varying], target, varying)
            centred = target - target.mean()
            tables = [cell_sums(bits, centred, np.array([own])) for own in self.interactions_]
            smallest = np.array([counts[counts > 0].min() for counts, _ in tables])
            warn_if_too_rare(smallest, given, "interactions")
            self._cell_means = [(sums / np.maximum(counts, 1))[0] for counts, sums in tables]
        return self

    def transform(self, X: Any) -> Array:
        """Return one feature for each kept set. A cell unseen in training gives 0.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The features.

        Returns
        -------
        ndarray of shape (n_samples, n_interactions)
        """
        check_is_fitted(self)
        features = read_features(self, X, reset=False)
        refuse_unusable(self, features, allow_nan=False)
        if not self.interactions_:
            warn(
                "No interaction was kept, so there are no features. Set min_interactions to keep "
                "the best ones anyway."
            )
        bits, result = self._bits(features), np.empty((len(features), len(self.interactions_)))
        for column, own, means in zip(result.T, self.interactions_, self._cell_means, strict=True):
            column[:] = means[cell_numbers(bits, np.array([own]))[0]]
        return result

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of each kept set's features, joined by colons."""
        check_is_fitted(self)
        names = check_feature_names_in(self, input_features)
        return np.array([":".join(names[list(own)]) for own in self.interactions_], object)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Return a row for each kept set, under its name and best first.

        The columns are features, score, null_df, p_value, effect_size, lower and upper. ``level``
        is that of the confidence interval for the effect size, which allows for the selection.
        """
        names = pd.Index(self.get_feature_names_out(), name="interaction")
        check_level(level)
        lower, upper = self._selection.intervals(self.scores_, self._dfs, level)
        columns = {
            "features": self.interactions_,
            "score": self.scores_,
            "null_df": self._dfs.astype(int),
            "p_value": self.pvalues_,
            "effect_size": self.effect_sizes_,
            "lower": lower,
            "upper": upper,
        }
        return pd.DataFrame(columns, names)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _check_size(self, n_samples: int, n_features: int) -> None:
        if n_features < self.order:
            raise ValueError(
                f"X has {n_features} feature(s), and order={self.order} needs at least that many."
            )
        check_size(
            f"The number of sets of {self.order} among {n_features:,} features",
            comb(n_features, self.order),
            self.max_tests,
            "Screen the features first, or raise max_tests to run it anyway.",
        )
        # Counts are held in single precision.
        check_size("The number of samples", n_samples, 2**24, "Search a random subset of the rows.")

    def _bits(self, features: Array) -> Array:
        return np.ascontiguousarray((features > self.thresholds_).T).view(np.uint8)

    def _search(self, bits: Array, target: Array, columns: Array) -> None:
        response = (target - target.mean()) / np.ptp(target)
        response /= response.std(ddof=1)
        n_best = max(self.max_candidates, self.min_interactions)
        # By chance, twice as many sets as can be held pass the first bound. None past the second
        # can be significant, but a few are wanted whatever their p-values, with a fivefold margin.
        n_tests = max(comb(len(bits), self.order), 1)
        n_wanted = 5 * (_NEAR_MISSES + self.min_interactions)
        max_p = min(max(min(2 * n_best / n_tests, self.fdr), n_wanted / n_tests), 1.0)
        plan = Plan(self.order, n_best, max_p)
        histogram, best = search(bits, response, plan, self.n_jobs, bool(self.verbose))
        self.n_tests_ = int(histogram.sum())
        self.n_significant_ = count_discoveries(histogram, best, self.fdr)
        if self.n_significant_ > len(best.q):
            warn(
                f"{self.n_significant_:,} sets are significant, and only the best {len(best.q):,} "
                "are considered. Raise max_candidates to consider more."
            )
        kept = self._prune(bits, response, best)
        self.interactions_ = [tuple(columns[list(module.features)].tolist()) for module in kept]
        self.scores_, self._dfs, log_p = np.reshape([module[1:] for module in kept], (-1, 3)).T
        self.pvalues_ = np.exp(log_p)
        # No cut is stricter than the one that a set must pass on its own.
        strictest = [log_level(len(m.features), len(bits), self.order, self.fdr) for m in kept]
        log_cuts = np.maximum(list(kept.values()), strictest)
        cuts = special.chdtri(self._dfs, np.exp(np.minimum(log_cuts, 0)))
        self._selection = Selection(cuts)
        self.effect_sizes_ = effect_sizes(self.scores_, self._dfs, cuts)

    def _prune(self, bits: Array, response: Array, best: Tested) -> dict[Module, float]:
        """Return the sets to keep, each with the log p-value that it had to reach."""
        promising = best.select(slice(self.n_significant_ + _NEAR_MISSES + self.min_interactions))
        if self.drop_free_riders:
            modules = without_free_riders(bits, response, promising)
            tried = modules if self.n_significant_ else []
            kept = confirm_in_turn(bits, response, tried, self.order, self.fdr, self.drop_overlaps)
        else:
            modules = as_modules(promising)
            passed = modules[: self.n_significant_]
            passed = without_overlaps(passed) if self.drop_overlaps else passed
            kept = {m: log(self.fdr * self.n_significant_ / self.n_tests_) for m in passed}
        if len(kept) >= self.min_interactions:
            return kept
        disjoint = without_overlaps([*kept, *modules]) if self.drop_overlaps else []
        enough = list(dict.fromkeys([*kept, *disjoint, *modules]))[: self.min_interactions]
        return {module: kept.get(module, module.log_p) for module in enough}


def _as_numbers(target: Target) -> Array:
    if target.n_classes == 2:
        sizes = target.labels.numbers
        return target.labels.by_row(np.arange(2) if sizes is None or not np.ptp(sizes) else sizes)
    if target.numbers is None or target.is_quantity is False:
        raise ValueError(
            f"y has {target.n_classes} classes, and Q needs numbers or two classes. Screen one "
            "class against the rest at a time or, if y is a quantity, convert it to numbers."
        )
    return target.numbers


def _thresholds(features: Array) -> Array:
    """Split at the median, or just below the maximum where half the values are the maximum."""
    medians, highest = np.median(features, axis=0), features.max(axis=0)
    runners_up = np.where(features < highest, features, features.min(axis=0)).max(axis=0)
    return np.where(medians < highest, medians, runners_up)
