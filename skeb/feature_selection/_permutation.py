"""False discovery rates from relabelled samples, which keep the correlation of the features.

Evidence is the root of a chi-squared value less the root of its degrees of freedom. It need only be
the same function for every relabelling. It is counted in fine bins, so no relabelling's statistics
have to be kept.
"""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import false_discovery_control
from sklearn.utils import check_random_state

from skeb._core.variances import VariancePrior
from skeb._numerics.arrays import CACHE_ELEMENTS, Array, blocks, group_labels, representatives
from skeb._warnings import held_warnings, warn
from skeb.feature_selection._features import NOMINAL, Features
from skeb.feature_selection._moderation import own_variances
from skeb.feature_selection._relabelling import Relabellings
from skeb.feature_selection._statistics import LEAST_DF, Tests
from skeb.feature_selection._sums import Sums, weighted_sums
from skeb.feature_selection._target import Target
from skeb.feature_selection._variation import Variation, design_of, split

# Round numbers of relabellings. A strict level gets more, so that ten of them fall beyond it.
_USUAL_FROM_SUMS, _USUAL_ONE_BY_ONE, _MOST, _LEAST_IN_TAIL = 1000, 200, 10_000, 10

# Bins are 0.007 wide at a z-value of 4, where that is 3% of the p-value. Bin 0 is for no test.
_N_BINS, _KNEE = 4096, 8.0

# The designs of one batch of relabellings take about 30 MB.
_MAX_DESIGN = 2**22

# Variances within 1% of each other are moderated as one.
_STEPS_PER_LOG = 100

# Yields relabellings, features, and the evidence with a row for each of those relabellings.
Evidence = Iterator[tuple[slice, slice, Array]]


class Rates(NamedTuple):
    p_values: Array
    q_values: Array
    null_share: float


def permutation_null(
    statistic: str | Callable[..., Any],
    test: Callable[[Features, Target], Tests],
    X: Features,
    y: Target,
    given: Tests,
    level: float | None,
    random_state: Any,
) -> Rates:
    """Return the rates of the testable features, which are to be compared with ``level``.

    ``test`` computes ``given`` for any labels. ``statistic`` is what it does to quantities, before
    any moderation.
    """
    has_sums = statistic in ("t", "f", "correlation") and not (X.roles == NOMINAL).any()
    most = _USUAL_FROM_SUMS if has_sums else _USUAL_ONE_BY_ONE
    if level:
        most = math.ceil(np.clip(_LEAST_IN_TAIL / level, most, _MOST))
    if not isinstance(random_state, np.random.Generator):
        random_state = check_random_state(random_state)
    are_classes = statistic != "correlation" and not callable(statistic)
    draws = Relabellings(X, y, are_classes, most, random_state)
    if level and level < 1 / len(draws):
        _warn_of_too_few(len(draws), level)
    if has_sums:
        evidence = _evidence_from_sums(str(statistic), X, y, given.variance_prior, draws)
    else:
        evidence = _evidence_from_tests(test, draws)
    return _rates(evidence, len(draws), ~np.isnan(given.scores))


def _warn_of_too_few(count: int, level: float) -> None:
    cause = "Permutation stops at" if count == _MOST else "These samples allow only"
    warn(
        f"{cause} {count:,} distinct labelling(s), so no q-value is below {1 / count:.3g}, and no "
        f"feature can pass at a false discovery rate of {level:g}. Raise fdr or threshold, or use "
        "null='theoretical', which takes the features to be nearly independent."
    )


def _evidence_from_sums(
    statistic: str, X: Features, y: Target, prior: VariancePrior | None, draws: Relabellings
) -> Evidence:
    """Test many relabellings in each matrix product, for "t", "f" or "correlation"."""
    by_level = design_of(statistic, y)[draws.level_rows]
    (n_rows, n_features), depth = X.matrix.shape, by_level.shape[1]
    stream = iter(draws)
    for batch in blocks(len(draws), max(1, _MAX_DESIGN // (n_rows * depth))):
        size = batch.stop - batch.start
        design = np.empty((depth, size, n_rows))
        for place, levels in enumerate(islice(stream, size)):
            for layer, column in zip(design, by_level.T, strict=True):
                layer[place] = np.bincount(draws.rows, column[levels], n_rows)
        weights: Array = np.ascontiguousarray(design.reshape(-1, n_rows).T)
        for columns in blocks(n_features, max(16, 8 * CACHE_ELEMENTS // (size * depth))):
            part = Features(X.matrix[:, columns], X.gaps[columns], X.roles[columns])
            sums = Sums(*(own.reshape(depth, size, -1) for own in weighted_sums(part, weights)))
            yield batch, columns, _evidence(split(statistic, sums), prior)


def _evidence(variation: Variation, prior: VariancePrior | None) -> Array:
    between, within, dfn, dfd, _ = variation
    if prior is not None:
        variances, df = (own.ravel() for own in own_variances(variation))
        steps = np.rint(_STEPS_PER_LOG * np.log(variances))
        labels, n_groups = group_labels(steps, df)
        chosen = representatives(labels, n_groups)
        moderated = prior.moderate(np.exp(steps[chosen] / _STEPS_PER_LOG), df[chosen])
        scales, dfd = (own[labels].reshape(between.shape) for own in moderated)
        within = scales * dfd
    # The likelihood ratio with Bartlett's correction is nearly chi-squared, and far cheaper than
    # the tail of an F.
    factor = np.where(dfd > LEAST_DF, dfd + dfn / 2 - 1, np.nan)
    return np.sqrt(factor * np.log1p(between / within)) - np.sqrt(dfn)


def _evidence_from_tests(
    test: Callable[[Features, Target], Tests], draws: Relabellings
) -> Evidence:
    """Test one relabelling at a time, for any statistic."""
    for place, levels in enumerate(draws):
        with held_warnings():  # The given labels have raised those that concern the user.
            tests = test(*draws.as_data(levels))
        null_df = getattr(tests.family, "null_df", None)
        roots = np.abs(tests.scores) if null_df is None else np.sqrt(tests.scores)
        yield slice(place, place + 1), slice(None), roots[None] - np.sqrt(null_df or 1)


def _rates(evidence: Evidence, n_relabellings: int, testable: Array) -> Rates:
    """The first relabelling is the given one, and the others are pooled to make its null."""
    counts, given = _tally(evidence, n_relabellings, len(testable))
    beyond = counts[:, :0:-1].cumsum(axis=1, dtype=np.int32)[:, ::-1]
    pooled = beyond.sum(axis=0, dtype=np.int64)
    others = pooled - beyond[0]
    p = ((others + 1) / (others[0] + 1))[np.maximum(given[testable] - 1, 0)]
    null_share = _null_share(beyond, pooled)
    q = np.maximum(null_share * false_discovery_control(p), _p_of_any_effect(beyond, pooled))
    return Rates(p, q, null_share)


def _tally(evidence: Evidence, n_relabellings: int, n_features: int) -> tuple[Array, Array]:
    """Return how many features each relabelling has in each bin, and the bins under the first."""
    counts, given = np.zeros((n_relabellings, _N_BINS), np.int32), np.zeros(n_features, int)
    # Untestable features divide zero by zero, and come out as the NaN that marks them.
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        for batch, columns, values in evidence:
            values = np.minimum(values, np.finfo(float).max)
            places = (_N_BINS - 3) / 2 * (1 + values / (np.abs(values) + _KNEE)) + 1.25
            bins = np.fmax(places, 0).astype(np.intp)
            if batch.start == 0:
                given[columns] = bins[0]
            bins += _N_BINS * np.arange(batch.start, batch.stop)[:, None]
            np.add.at(counts.reshape(-1), bins.ravel(), np.int32(1))
    return counts, given


def _p_of_any_effect(beyond: Array, pooled: Array) -> float:
    """Rank the given labels among all by their least false discovery rate against the others.

    If no feature is related to the target, every rank is as likely, whatever the correlation. So a
    q-value that is held above this p-value selects anything with at most its own chance.
    """
    least = np.array([((pooled - own + 1) / np.maximum(own, 1e-9)).min() for own in beyond])
    return float(np.mean(least <= least[0]))


def _null_share(beyond: Array, pooled: Array) -> float:
    """Compare the count of weak features with the fewest that any other relabelling gives.

    Correlation alone can empty the centre of the histogram, as real effects do.
    """
    middle = min(int(np.count_nonzero(2 * pooled > pooled[0])), len(pooled) - 1)
    weak = beyond[:, 0] - beyond[:, middle]
    fewest = weak[1:].min() if len(weak) > 1 else 0
    return float(min((weak[0] + 1) / max(fewest, 1), 1))
