"""Mixtures of scaled inverse chi-squared laws: their fit to estimated variances, and a stand-in."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from skeb._numerics.arrays import Array, normalize_logs

# The fewest degrees of freedom let variances span dozens of powers of ten, and the most none.
_DF_RANGE = 0.1, 2e4

# A narrower law beside a wide one would take far more nodes to integrate over, and gain little.
_MOST_DF_IN_MIXTURE = 60.0

# The stand-in keeps this moment of the variance where it can, and so the kurtosis of the noise.
_POWER = 2.0


class LogVariances(NamedTuple):
    logs: Array
    df: Array
    weight: Array


class Laws(NamedTuple):
    weights: Array
    dfs: Array
    log_scales: Array
    trend: Array
    log_posterior: float = -np.inf

    def splits(self) -> Iterator["Laws"]:
        """Yield starts with one more law: the widest cut in two, and a rare one above the rest."""
        spreads = np.sqrt(special.polygamma(1, self.dfs / 2) + 0.1)
        widest = (self.weights * spreads**2).argmax()
        weights, dfs, log_scales = (np.r_[own, own[widest]] for own in self[:3])
        pair = [widest, -1]
        dfs[pair] = np.minimum(3 * dfs[pair], 30.0)
        center = self.log_scales[widest] + np.log(self.dfs[widest] / 2)
        center -= special.digamma(self.dfs[widest] / 2)
        for shares, moves in ([0.5, 0.5], [-0.8, 0.8]), ([0.95, 0.05], [-0.2, 2.5]):
            weights[pair] = self.weights[widest] * np.array(shares)
            log_scales[pair] = center + spreads[widest] * np.array(moves)
            yield Laws(weights.copy(), dfs, log_scales.copy(), self.trend)


def log_terms(cells: LogVariances, design: Array, laws: Laws) -> tuple[Array, Array, Array]:
    """Return each law's weighted log density, and its slopes in the log scale and the log df."""
    own, prior = cells.df[:, None] / 2, laws.dfs / 2
    odds = (cells.logs - design @ laws.trend)[:, None] - laws.log_scales + np.log(own / prior)
    below, above = -special.log_expit(odds), -special.log_expit(-odds)
    logs = np.log(laws.weights) - own * below - prior * above - special.betaln(own, prior)
    by_scale = prior * np.exp(-below) - own * np.exp(-above)
    by_df = by_scale + prior * (special.digamma(own + prior) - special.digamma(prior) - above)
    return logs, by_scale, by_df


def fit_laws(cells: LogVariances, design: Array, start: Laws | None = None) -> Laws:
    """Return the posterior mode, with log scales that also follow the columns of ``design``.

    The prior is flat in 1 / sqrt(df), which is about the spread of the log variances. On the scale
    of log df its mode is never at equal variances, which no sample can prove.
    """
    if start is None:
        columns = np.sqrt(cells.weight)[:, None] * np.c_[np.ones(len(design)), design]
        line = np.linalg.lstsq(columns, np.sqrt(cells.weight) * cells.logs, rcond=None)[0]
        start = Laws(np.ones(1), np.array([4.0]), line[:1], line[1:])
    n_laws, total = len(start.weights), cells.weight.sum()

    def unpacked(point: Array) -> Laws:
        log_weights, log_dfs, log_scales = point[: 3 * n_laws].reshape(3, -1)
        return Laws(special.softmax(log_weights), np.exp(log_dfs), log_scales, point[3 * n_laws :])

    def loss(point: Array) -> tuple[float, Array]:
        laws = unpacked(point)
        logs, by_scale, by_df = log_terms(cells, design, laws)
        shares, log_density = normalize_logs(logs)
        shares *= cells.weight[:, None]
        by_scale *= shares
        slopes = np.r_[
            shares.sum(axis=0) - total * laws.weights,
            (shares * by_df).sum(axis=0) - 0.5,
            by_scale.sum(axis=0),
            by_scale.sum(axis=1) @ design,
        ]
        return -(cells.weight @ log_density - np.log(laws.dfs).sum() / 2) / total, -slopes / total

    reach = np.abs(cells.logs).max() + 10
    df_range = np.minimum(_DF_RANGE, _MOST_DF_IN_MIXTURE if n_laws > 1 else np.inf)
    bounds = [(-30, 30)] * n_laws + [tuple(np.log(df_range))] * n_laws
    bounds += [(-2 * reach, 2 * reach)] * (n_laws + design.shape[1])
    point = np.r_[np.log(start.weights), np.log(start.dfs), start.log_scales, start.trend]
    # These leave an error in the log-likelihood far below any gain that counts.
    options = {"ftol": 1e-4 / max(total, 1e3), "gtol": 1e-3 / total, "maxiter": 150}
    found = optimize.minimize(
        loss, point, method="L-BFGS-B", jac=True, bounds=bounds, options=options
    )
    return unpacked(found.x)._replace(log_posterior=-total * float(found.fun))


def one_law(weights: Array, dfs: Array, scales: Array) -> Array:
    """Return the scale and the df of the law that stands for each row's mixture.

    It has the same mean log and the same high moment, so a rare large variance lowers its df.
    """
    shapes, log_rates = dfs / 2, np.log(dfs * scales / 2)
    power = np.minimum(_POWER, 0.75 * shapes.min(axis=1))
    mean_log = (weights * (log_rates - special.digamma(shapes))).sum(axis=1)
    moments = power[:, None] * (log_rates - mean_log[:, None])
    moments += special.gammaln(shapes - power[:, None]) - special.gammaln(shapes)
    target = np.log(np.maximum(special.logsumexp(moments, axis=1, b=weights) / power, 1e-5))

    # The log of this excess is nearly a line in the log of the shape less the power.
    log_room = np.log(power / 2) - target
    for _ in range(12):
        room = np.exp(np.maximum(log_room, -30.0))
        excess = (special.gammaln(room) - special.gammaln(room + power)) / power
        log_room += np.log(excess + special.digamma(room + power)) - target
    shape = np.exp(log_room) + power
    return np.c_[np.exp(mean_log + special.digamma(shape)) / shape, 2 * shape]
