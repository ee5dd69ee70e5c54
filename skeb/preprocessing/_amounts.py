"""Positive amounts, such as revenue, in groups that differ by large factors.

A rule that is linear in the rows would add a share of the overall mean to every group, which may be
many times a low group's own. Those groups are shrunk on the log scale instead.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from skeb._core import Conditional
from skeb._numerics.arrays import Array
from skeb.preprocessing._one_way import Follow, OneWay
from skeb.preprocessing._rows import Rows

# Sds of the groups' log means, chosen on simulated lognormal and exponential rows. Above the first,
# the linear rule may cover low groups too seldom. Above the second the long tail comes mostly from
# the groups, unless the rows' relative variance is twice that of exponential ones.
_LEAST_SPREAD, _WIDE_SPREAD, _HEAVY = 0.35, 0.8, 2.0

# With more zeros than this the rows are counts or rare purchases, whose means have no log.
_MOST_ZEROS = 0.05

# The log of a gamma variable of lower shape has a tail that no normal curve stands for.
_LEAST_SHAPE = 0.3


class Amounts(NamedTuple):
    """The model of the groups' log means, and whether taming the rows could help."""

    model: OneWay
    may_tame: bool

    @classmethod
    def find(cls, rows: Rows, standard: Rows) -> "Amounts | None":
        """Take each mean for a gamma variable, if the rows are such amounts.

        ``standard`` is the same rows, centred and divided by their range, with their sums at hand.
        """
        if np.mean(rows.values == 0) > _MOST_ZEROS or standard.are_tied:
            return None
        sizes, means = rows.sizes, np.maximum(rows.means, rows.means[rows.means > 0].min())
        # For gamma rows, a group's own relative variance has the mean φ / (1 + φ / n).
        own = standard.variances * (np.ptp(rows.values) / means) ** 2
        variance = (sizes - 1) @ own / max((sizes - 1) @ (1 - own / sizes), 1.0)
        distinct, places = np.unique(
            np.maximum(sizes / variance, _LEAST_SHAPE), return_inverse=True
        )
        logs = np.log(means) + (np.log(distinct) - special.digamma(distinct))[places]
        noise = special.polygamma(1, distinct)[places]
        between = np.average((logs - logs.mean()) ** 2 - noise, weights=1 / (1 + noise))
        if between < _LEAST_SPREAD**2:
            return None
        model = replace(
            OneWay.of(standard), means=logs, sizes=1 / noise, squares=rows.df, surplus=0.0
        )
        return cls(model, between < _WIDE_SPREAD**2 or variance > _HEAVY)

    def blend(self, rows: Rows, linear: Conditional, follow: Follow) -> Conditional:
        """Keep the linear rule for the high groups, whose long tail it handles more safely."""
        fit = replace(follow(self.model), scales=1.0).fit()
        log_variances = np.minimum(fit.posterior.std() ** 2, 5.0)
        means = np.exp(
            np.minimum(fit.posterior.mean() + log_variances / 2, np.log(rows.values.max()))
        )
        sds = means * np.sqrt(np.expm1(log_variances))
        shares = 1 / (1 + (means / rows.values.mean()) ** 2)
        blended = shares * means + (1 - shares) * linear.mean()
        sds = shares * sds + (1 - shares) * linear.std()
        factors = _keeping_total(rows, blended, fit.noise / (fit.noise + fit.between))
        means, sds = (factors * blended)[:, None], (factors * sds)[:, None]
        return replace(linear, weights=np.ones(means.shape), means=means, sds=sds)


def _keeping_total(rows: Rows, means: Array, pulls: Array) -> Array:
    """Return factors that restore the total of the rows, and move the surest groups least."""
    lost = (rows.values.sum() - rows.sizes @ means) / (rows.sizes @ (pulls * means))
    return np.maximum(1 + lost * pulls, 0.5)
