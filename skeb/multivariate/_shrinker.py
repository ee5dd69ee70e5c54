"""Posterior means for cases that are measured in several ways."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from skeb._base import Column, StrOptions, TableEstimator, all_or_nothing, run_jobs
from skeb._base.review import review, summarize_columns
from skeb._base.scoring import NOTHING_TO_SCORE
from skeb._core import Cases, Family, Layout, Model
from skeb._core.cases import concatenate
from skeb._core.reading.containers import both_in_memory
from skeb._core.reading.table import Table, read_table, read_weights
from skeb._core.sampling import even_sample
from skeb._numerics.arrays import Array, as_columns
from skeb._numerics.limits import MAX_JOINT_COLUMNS, check_size
from skeb._warnings import warn
from skeb.multivariate._alike import borrow_priors
from skeb.multivariate._answers import BlockAnswers, own_risks
from skeb.multivariate._choice import choose_blocks
from skeb.multivariate._correlation import listed, read_correlation
from skeb.multivariate._estimated_correlation import estimate_correlation
from skeb.multivariate._estimates import Estimates
from skeb.multivariate._posteriors import as_model
from skeb.posterior import Posterior
from skeb.priors import AveragedPrior


class MultivariateShrinker(TableEstimator):
    """Shrink several measurements of each case together, so that each informs the others.

    The columns are metrics of an experiment, arms of a test or tissues of a gene. The fit learns
    which patterns a row of true effects tends to have: none at all, one effect shared by the
    columns, an effect in one column, a few factors, or a cluster with a mean of its own. Columns
    that turn out to be unrelated are fitted in separate blocks, or alone as
    :class:`TweedieShrinker` would. Lone columns whose effects have the same sizes share a prior.

    A missing entry is ignored, and comes back as NaN. An entry with an infinite standard error is
    predicted from the rest of its row, whatever its value, and even if that is NaN.

    Parameters
    ----------
    family : Normal, default=None
        The standard errors: ``Normal(sd=...)`` if all are equal, or ``Normal(sd_column=[...])``
        with a column of errors for each column of estimates. None means errors of 1.
    noise_correlation : array-like of shape (n_columns, n_columns), "estimate" or None, default=None
        The correlation between the errors within a row. None means independent errors. They are
        not independent if arms share a control, or if metrics come from the same subjects, and the
        fit would then take shared noise for shared effects. "estimate" learns the correlation from
        the rows that have no effects, and warns if there are too few.
    n_jobs : int, default=None
        How many columns, and how many blocks, to fit at once.

    Attributes
    ----------
    covariance_ : ndarray of shape (n_columns, n_columns)
        The covariance of the true effects, in the units of X. It is zero between blocks.
    blocks_ : list of ndarray
        The positions, among the columns of estimates, of those that are shrunk together.
    noise_correlation_ : ndarray of shape (n_columns, n_columns)
        The correlation of the errors, as given or as estimated.

    See Also
    --------
    TweedieShrinker : Shrinks each column alone, for any number of columns and any family.
    skeb.plotting.CovarianceDisplay : Draws ``covariance_``.

    Notes
    -----
    X may have up to 100 columns of estimates. :doc:`/multivariate` is the guide, and
    :doc:`/methods/multivariate` has the method.

    References
    ----------
    Urbut, Wang, Carbonetto and Stephens (2019). Flexible statistical methods for estimating and
    testing effects in genomic studies with multiple conditions. Nature Genetics 51, 187-195.

    Examples
    --------
    Three in ten cases have an effect, which is the same in all three columns. So a 2 is believed
    when the other columns agree with it, and not when they do not.

    >>> import numpy as np
    >>> from skeb import MultivariateShrinker
    >>> rng = np.random.default_rng(0)
    >>> effects = rng.normal(0, 2, (2000, 1)) * (rng.random((2000, 1)) < 0.3)
    >>> shrinker = MultivariateShrinker().fit(effects + rng.normal(size=(2000, 3)))
    >>> shrinker.transform([[2.0, 2.5, 1.8], [2.0, 0.1, -0.4]]).round(1)
    array([[1.9, 1.9, 1.9],
           [0.1, 0.1, 0.1]])
    """

    _alone: list[Model]

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **TableEstimator._parameter_constraints,
        "noise_correlation": ["array-like", StrOptions({"estimate"}), None],
    }

    def __init__(
        self,
        family: Family | None = None,
        *,
        noise_correlation: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.family = family
        self.noise_correlation = noise_correlation
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> "MultivariateShrinker":
        """Learn one prior for the rows of X.

        Parameters
        ----------
        X : array-like of shape (n_cases, n_features)
            One case a row: its estimates, and the standard errors that the family names.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_cases,), default=None
            How many times each row occurs.

        Returns
        -------
        self
        """
        X, sample_weight = both_in_memory(X, sample_weight)
        with all_or_nothing(self):
            table = read_table(X)
            self._start_fit(self._layout_of(table), table.labels)
            correlation = self._given_correlation(table)
            columns = self._cases(X, table, reset=True)
            weight = read_weights(sample_weight, X, table.index)
            reviewed = review(self, *summarize_columns(columns, weight, self._layout.family))
            self._fit_alone(reviewed)
            self._fit_together(columns, weight, correlation)
            self._pool_the_unrelated(reviewed)
        return self

    def transform(self, X: Any) -> Array:
        """Return each entry's posterior mean, given its whole row.

        Parameters
        ----------
        X : array-like of shape (n_cases, n_features)
            Cases, with the columns seen in ``fit``.

        Returns
        -------
        ndarray of shape (n_cases, n_columns)
        """
        return as_columns(self._by_column(self._read_rows(X)[0], BlockAnswers.means, Model.shrunk))

    def posterior(self, X: Any) -> Posterior:
        """Return each entry's posterior distribution, given its whole row.

        Parameters
        ----------
        X : array-like of shape (n_cases, n_features)
            Cases, with the columns seen in ``fit``.

        Returns
        -------
        Posterior
            Its columns are marginal, so its draws do not keep the dependence within a row.
        """
        columns, index = self._read_rows(X)
        # The posterior is computed later, by when the caller may have changed X.
        pairs = list(zip(self._alone, deepcopy(columns), strict=True))
        longer = [
            concatenate([replace(own, weight=None), more])
            for own, more in zip(columns, self._reference, strict=True)
        ]
        for block in self._blocks:
            posteriors = BlockAnswers(block, self._alone, longer).posteriors()
            for place, (parts, trust) in zip(block.columns, posteriors, strict=True):
                alone, cases = pairs[place]
                pairs[place] = as_model(parts, trust, alone, cases, self._reference[place])
        return Posterior(pairs, list(self.get_feature_names_out()), index)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return minus the estimated squared error on held-out cases, averaged over columns.

        It can be compared with the score of :class:`TweedieShrinker`. It takes the errors and their
        correlation to be as stated, so it cannot choose among values of ``noise_correlation``.

        Parameters
        ----------
        X : array-like of shape (n_cases, n_features)
            Cases that were not used in ``fit``.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_cases,), default=None
            How many times each row occurs.

        Returns
        -------
        float
        """
        X, sample_weight = both_in_memory(X, sample_weight)
        columns, index = self._read_rows(X)
        weight = read_weights(sample_weight, X, index)
        risks = np.array(self._by_column(columns, BlockAnswers.risks, own_risks))
        weights = ~np.isnan(risks) * (1.0 if weight is None else weight)
        totals = weights.sum(axis=1)
        if not totals.any():
            raise ValueError(NOTHING_TO_SCORE)
        sums = (np.where(weights > 0, risks, 0) * weights).sum(axis=1)
        return -float(np.mean(sums[totals > 0] / totals[totals > 0]))

    def _check_settings(self, layout: Layout) -> None:
        layout.require_normal(
            self,
            "Give estimates with known standard errors, for all the cases. Otherwise use "
            "TweedieShrinker, which shrinks each column alone.",
        )
        check_size(
            "The number of columns of estimates",
            len(layout.value_columns),
            MAX_JOINT_COLUMNS,
            "A row must be a case, so check that X is not transposed. Otherwise fit related sets "
            "of columns apart, or use TweedieShrinker, which shrinks each column alone.",
        )

    def _few_cases_note(self) -> str | None:
        return "Only the simplest patterns can be learned, and intervals may be a little short."

    def _given_correlation(self, table: Table) -> Array | None:
        places = self._layout.value_columns
        if self.noise_correlation is None:
            return np.eye(len(places))
        if isinstance(self.noise_correlation, str):
            return None
        labels = table.labels and [table.labels[place] for place in places]
        return read_correlation(self.noise_correlation, list(self.get_feature_names_out()), labels)

    def _fit_alone(self, reviewed: list[Column]) -> None:
        models = run_jobs(AveragedPrior()._fit_column, reviewed, self.n_jobs)
        self._alone = [m.tabulated(own.summary) for m, own in zip(models, reviewed, strict=True)]

    def _fit_together(
        self, columns: list[Cases], weight: Array | None, correlation: Array | None
    ) -> None:
        family = self._layout.family
        estimates = Estimates.of(columns, family, weight).distinct(family)
        value, se, weight = estimates.value, estimates.se, estimates.weight
        if correlation is None:
            correlation = estimate_correlation((value / se).T, weight)
        self.noise_correlation_ = correlation
        choice = choose_blocks(estimates, self._alone, correlation, self.n_jobs)
        self._blocks, self.covariance_ = choice.blocks, choice.covariance
        if choice.share_more_noise.any():
            self._warn_of_shared_noise(self.get_feature_names_out()[choice.share_more_noise])
        labels = np.arange(len(columns))
        for block in self._blocks:
            labels[block.columns] = block.columns[0]
        self.blocks_ = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        # These rows price compound intervals, so that the other rows of a call cannot.
        rows = even_sample(Cases(np.arange(len(weight)), weight)).value
        pairs = zip(value[:, rows], se[:, rows], strict=True)
        self._reference = [Cases(own, np.ones(len(rows)), errors) for own, errors in pairs]

    def _pool_the_unrelated(self, reviewed: list[Column]) -> None:
        lone = [int(block[0]) for block in self.blocks_ if len(block) == 1]
        fits = {place: (reviewed[place], self._alone[place]) for place in lone}
        [borrowed] = run_jobs(borrow_priors, [(fits,)], None)
        self._alone = [borrowed.get(place, model) for place, model in enumerate(self._alone)]

    def _warn_of_shared_noise(self, names: Array) -> None:
        remedy = (
            "Pass noise_correlation, as a matrix or as 'estimate'"
            if self.noise_correlation is None
            else "Pass a noise_correlation that is known, and not too small"
        )
        warn(
            f"Columns {listed(list(names))} agree with the rest of their rows more closely than "
            "their errors allow. The errors are probably correlated, as when arms share a control, "
            f"and shared noise is then taken for shared effects. {remedy}. Otherwise look for a "
            "column that is a copy or a sum of others, or for standard errors that are too large."
        )

    def _read_rows(self, X: Any) -> tuple[list[Cases], pd.Index]:
        columns, index = self._read(X)
        return [_ready_to_predict(cases) for cases in columns], index

    def _by_column(
        self,
        columns: list[Cases],
        together: Callable[[BlockAnswers], Array],
        alone: Callable[[Model, Cases], Array],
    ) -> list[Array]:
        results: dict[int, Array] = {}
        for block in self._blocks:
            answers = together(BlockAnswers(block, self._alone, columns))
            results.update(zip(block.columns, answers, strict=True))
        pairs = enumerate(zip(self._alone, columns, strict=True))
        return [results[place] if place in results else alone(*pair) for place, pair in pairs]


def _ready_to_predict(cases: Cases) -> Cases:
    """Give a missing entry with an infinite error a value, and mark it by a weight of 0."""
    if cases.se is None or not (is_asked := np.isnan(cases.value) & (cases.se == np.inf)).any():
        return cases
    return replace(cases, value=np.where(is_asked, 0.0, cases.value), weight=1.0 * ~is_asked)
