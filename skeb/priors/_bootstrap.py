"""Laird and Louis' correction: the average of priors refitted to simulated data."""

from copy import deepcopy
from dataclasses import replace
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from sklearn.utils import check_random_state

from skeb._base import Interval, Prior, inherited_family, run_jobs, with_family
from skeb._core import Cases, Family, Layout, Mixture, PriorModel, summarize
from skeb._core.grids import Grid, typical_noise
from skeb._core.selection import among_kept, kept_share
from skeb._core.summary import OFFSET, merge
from skeb._numerics.arrays import Array, blocks, group_labels, map_blocks, outer_root
from skeb._numerics.limits import MAX_BOOTSTRAP, MAX_BOOTSTRAP_CASES, check_size
from skeb._warnings import silenced
from skeb.exceptions import FallbackWarning
from skeb.priors._g_model import GModelPrior
from skeb.priors._odd_cases import setting_odd_cases_apart

# Every later step takes time in proportion to the components, so near ones are joined.
_MAX_COMPONENTS = 600


class BootstrapPrior(Prior):
    """Widen a prior to allow for the error in fitting it (Laird and Louis 1987).

    Data sets are simulated from the fitted prior, the prior is refitted to each, and the refits
    are averaged. This mends the coverage of intervals from tens or hundreds of cases.

    Parameters
    ----------
    prior : prior, default=None
        The prior to correct. None means ``GModelPrior()``.
    n_boot : int, default=200
        The number of simulated data sets.
    n_jobs : int, default=None
        How many to fit at once. The result does not depend on it.
    random_state : int, Generator, RandomState or None, default=None
        The seed. A Generator or a RandomState is copied, so it gives the same fit each time.
    family : family, default=None
        The noise, which is handed to ``prior``. None keeps that prior's own.
    verbose : bool, default=False
        Whether to show progress on standard error.

    Attributes
    ----------
    support_, spreads_, weights_ : ndarray of shape (n_columns, n_components)
        Each component's mean, standard deviation (zero for an atom) and weight.

    See Also
    --------
    AveragedPrior : Allows for its own error without refits.

    References
    ----------
    Laird and Louis (1987). Empirical Bayes confidence intervals based on bootstrap samples.

    Jiang (2019). Comment: empirical Bayes interval estimation.

    Examples
    --------
    >>> from skeb import BootstrapPrior, NPMLEPrior
    >>> from skeb.datasets import make_gamnormal
    >>> X, means = make_gamnormal(100, random_state=0)
    >>> corrected = BootstrapPrior(NPMLEPrior(), n_boot=50, random_state=0).fit(X)
    >>> for prior in NPMLEPrior().fit(X), corrected:
    ...     lower, upper = prior.posterior(X).interval(0.95)
    ...     print(((lower[:, 0] <= means) & (means <= upper[:, 0])).mean().round(1))  # coverage
    0.7
    0.9
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **Prior._parameter_constraints,
        "prior": [Prior, None],
        "n_boot": [Interval(Integral, 1, None, closed="left")],
        "random_state": ["random_state", np.random.Generator],
        "verbose": ["verbose"],
    }

    def __init__(
        self,
        prior: Prior | None = None,
        n_boot: int = 200,
        n_jobs: int | None = None,
        random_state: Any = None,
        *,
        family: Family | None = None,
        verbose: bool | int = False,
    ) -> None:
        self.prior = prior
        self.n_boot = n_boot
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.family = family
        self.verbose = verbose

    def _family(self) -> Family:
        return inherited_family(self.family, self.prior)

    def _inner(self) -> Prior:
        return with_family(GModelPrior() if self.prior is None else self.prior, self._family())

    def _check_settings(self, layout: Layout) -> None:
        check_size("n_boot", self.n_boot, MAX_BOOTSTRAP, "A thousand are enough.")
        self._inner()._check_settings(layout)

    def _has_given_support(self) -> bool:
        return self._inner()._has_given_support()

    def _names_parameters(self) -> bool:
        return self._inner()._names_parameters()

    def _estimates_null_share(self) -> bool:
        return self._inner()._estimates_null_share()

    def _few_cases_note(self) -> str:
        return (
            "The bootstrap widens the intervals to match, but the prior's shape is a rough guess."
        )

    @setting_odd_cases_apart
    def _fit_column(self, summary: Cases, family: Family) -> PriorModel:
        check_size(
            "n_boot times the number of cases",
            self.n_boot * summary.total,
            MAX_BOOTSTRAP_CASES,
            "With this many cases the correction is negligible: use the prior itself.",
        )
        inner = self._inner()
        fitted = inner._fit_shared(summary, family)
        seeds = np.random.SeedSequence(_entropy(self.random_state)).spawn(self.n_boot)
        jobs = [(inner, fitted.prior, summary, family, seed) for seed in seeds]
        label = "Bootstrap" if self.verbose else None
        refits = list(run_jobs(_refit, jobs, self.n_jobs, label))
        grid, weights = _on_common_grid(refits, family, typical_noise(summary, family, 0.1))
        # After a filter, each refit is to have an equal share of the cases that were kept.
        sizes = np.array([1 / kept_share(refit, fitted.reference, family) for refit in refits])
        weights *= (sizes / sizes.mean())[:, None]
        average = weights.mean(axis=0)
        errors = outer_root(weights / average - 1, np.full(self.n_boot, 1 / self.n_boot))
        prior = Mixture(*grid, average, errors).tidied()
        return PriorModel(family=family, reference=fitted.reference, prior=prior)


def _entropy(random_state: Any) -> int:
    # A copy of the state, so that a column's seed does not depend on which process fits it.
    state = deepcopy(random_state)
    is_generator = isinstance(state, np.random.Generator)
    return int((state.integers if is_generator else check_random_state(state).randint)(2**31 - 1))


def _refit(prior: Prior, truth: Mixture, summary: Cases, family: Family, seed: Any) -> Mixture:
    rng, n_cases = np.random.default_rng(seed), max(round(summary.total), 1)
    through = np.cumsum(summary.weight)[:-1] * n_cases / summary.total
    parts = []
    for rows in blocks(n_cases, 2**20):
        cases = summary[np.searchsorted(through, np.arange(rows.start, rows.stop) + 0.5)]
        drawn = truth.select(_draw_components(truth, cases, family, rng))
        values = family._sample(drawn.centers, drawn.spreads, cases, rng)
        parts.append(
            summarize(
                replace(cases.like(values, None, cases.noise_column), students=cases.students),
                family,
            )
        )
    with silenced(FallbackWarning):
        return prior._fit_shared(merge(parts, family), family).prior


def _draw_components(
    truth: Mixture, cases: Cases, family: Family, rng: np.random.Generator
) -> Array:
    if family._left_out is None:
        return rng.choice(len(truth), len(cases), p=truth.weights)

    def of_block(cases: Cases) -> Array:
        through = among_kept(truth, cases, family)[0].cumsum(axis=1)
        return (through[:, :-1] < rng.random((len(cases), 1))).sum(axis=1)

    return map_blocks(of_block, cases, width=len(truth))


def _on_common_grid(refits: list[Mixture], family: Family, noise: float) -> tuple[Grid, Array]:
    """Return shared components and each refit's weights, joining components that nearly agree."""
    centers, spreads, weights = (
        np.concatenate([getattr(refit, name) for refit in refits])
        for name in ("centers", "spreads", "weights")
    )
    labels, n_groups = group_labels(centers, spreads)
    # What most refits share, such as an atom at zero, stays exactly where it is.
    is_shared = (np.bincount(labels) > max(1, len(refits) / 2))[labels]
    shared_labels = np.where(is_shared, labels, -1)
    distances = (family._link(centers) - np.median(family._link(centers))) / noise
    unit = spreads.max() or 1.0
    limit, step = _MAX_COMPONENTS + len(np.unique(shared_labels)), 0.01
    while n_groups > limit:
        step *= 1.5
        cells = np.floor(10 * np.arcsinh(distances / 10) / step + OFFSET)
        bands = np.where(
            spreads > 0, np.floor(np.log(spreads / unit + 1e-300) / (5 * step) + OFFSET), np.inf
        )
        near = group_labels(cells, bands)[0]
        labels, n_groups = group_labels(shared_labels, np.where(is_shared, -1, near))

    shares = weights / np.bincount(labels, weights)[labels]
    anchors = np.empty(n_groups)
    anchors[labels] = centers
    means = anchors + np.bincount(labels, shares * (centers - anchors[labels]))
    variances = np.bincount(
        labels, shares * (spreads**2 + (spreads > 0) * (centers - means[labels]) ** 2)
    )
    owners = np.repeat(np.arange(len(refits)), [len(refit) for refit in refits])
    by_refit = np.bincount(owners * n_groups + labels, weights, len(refits) * n_groups)
    return Grid(means, np.sqrt(variances)), by_refit.reshape(len(refits), n_groups)
