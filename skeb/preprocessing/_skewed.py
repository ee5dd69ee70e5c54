"""Rows that may be skewed, so that a group's own variance moves with the luck of its mean.

Each estimate is linear in sums over rows, with weights that the group's own rows do not set. So
none of the level is lost with the rare large rows.
"""

from dataclasses import replace

import numpy as np

from skeb._core import Conditional
from skeb._numerics.arrays import Array
from skeb.preprocessing._one_way import Follow, OneWay, OneWayFit
from skeb.preprocessing._rows import Rows

# Tamed rows that explain more of the variance than this add little but their own parameters.
# Exponential rows are a little above it, and lognormal ones with a log sd of 1 are below.
_MOST_EXPLAINED = 0.75

# Fewer degrees of freedom could not tell a heavy tail from a difference between groups.
_LEAST_DF = 20

# No estimate is nearer to the least or greatest row than this share of a plainer one's distance,
# or than its own sd if that is less.
_MARGIN = 0.1


def fit_skewed(rows: Rows, follow: Follow, may_tame: bool) -> Conditional:
    """Covariates may move the prior but not widen it, since they would mistake noise for that."""
    tamed = _tamed(rows) if may_tame else None
    model = replace(follow(OneWay.of(tamed or rows)), scales=1.0)
    posterior = model.fit().posterior if tamed is None else _through_tamed(rows, tamed, model)
    # A straight line can leave the range of the rows, as no mean does.
    low, overall, high = rows.values.min(), rows.values.mean(), rows.values.max()
    plain, sds = (rows.sizes * rows.means + overall) / (rows.sizes + 1), posterior.std()
    low += np.minimum(_MARGIN * (np.minimum(plain, overall) - low), sds)
    high -= np.minimum(_MARGIN * (high - np.maximum(plain, overall)), sds)
    return replace(posterior, means=np.clip(posterior.means, low[:, None], high[:, None]))


def _tamed(rows: Rows) -> Rows | None:
    """Return the rows on a scale that turns into their log in the tails, if those are heavy."""
    if len(rows.sizes) < 3 or rows.df < _LEAST_DF or rows.are_tied:
        return None
    offsets = rows.values - np.median(rows.values)
    tamed = np.arcsinh(offsets * (2 / np.abs(offsets).mean()))
    tamed -= tamed.mean()
    offsets -= offsets.mean()
    explained = (offsets @ tamed) ** 2 / (offsets @ offsets) / (tamed @ tamed)
    return rows.like(tamed) if explained < _MOST_EXPLAINED else None


def _through_tamed(rows: Rows, tamed: Rows, model: OneWay) -> Conditional:
    """Split each row into a multiple of its tamed value and a rest, whose noises are unrelated.

    A group's tamed level is known well. Its rest is a line in that level, plus a part of its own
    that is shrunk much further. This is De Vylder's semilinear credibility, in two steps.
    """
    first = model.fit()
    levels, doubts = first.posterior.mean(), first.posterior.std() ** 2
    multiple = rows.residuals @ tamed.residuals / tamed.squares.sum()
    rest = rows.like(rows.values - multiple * tamed.values)
    slope, slope_doubt = _slope(rest.means, levels, first, model.design, multiple)

    row_variance = rest.pooled_variance + 1e-12 * rows.pooled_variance
    own_noise, means = row_variance / rows.sizes, rest.means - slope * levels
    noise = own_noise + slope**2 * doubts
    second = replace(OneWay.of(rest).like(model), means=means, sizes=row_variance / noise)
    own_parts = (fit := second.fit()).posterior

    # What the group's own part leaves of its rest is evidence about its level too.
    total = multiple + slope
    gains = (total * slope * doubts / noise)[:, None]
    left = (total**2 * doubts * own_noise / noise)[:, None]
    moved = own_parts.means + gains * (means[:, None] - own_parts.means)
    pulls = noise / (noise + fit.between)
    left += (pulls**2 * slope_doubt * first.between)[:, None]
    sds = np.sqrt(((1 - gains) * own_parts.sds) ** 2 + left)
    return replace(own_parts, means=total * levels[:, None] + moved, sds=sds)


def _slope(
    means: Array, levels: Array, fit: OneWayFit, design: Array, unit: float
) -> tuple[float, float]:
    """Return a slope on levels and its variance, under a normal prior whose sd is ``unit``."""
    roots = (fit.between + fit.noise)[:, None] ** -0.5
    design, both = roots * design, roots * np.c_[levels, means]
    x, y = (both - design @ np.linalg.lstsq(design, both, rcond=None)[0]).T
    if not (size := x @ x) > 1e-30:
        return 0.0, 0.0
    slope = x @ y / size
    # White's variance, raised by what a t adds to it among few groups.
    variance = np.sum((x * (y - slope * x) / size) ** 2) * len(x) / max(len(x) - 4, 0.1)
    trust = unit**2 / (unit**2 + variance)
    return trust * slope, trust * variance
