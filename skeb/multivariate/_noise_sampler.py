"""Separate correlated noise from effects, by stochastic EM.

A row of z is the sum of three things:

- noise, N(0, R), where R has a unit diagonal;
- an effect on the whole row, N(mean_k, scale_k U) in class k, and nothing in class 0;
- effects on single entries, each from its own column's mixture of zero and a few normals.

A sweep draws the classes and the single effects, and takes a step of Fisher scoring in R and U. A
missing entry is one whose single effect has infinite variance, so the same draw fills it in.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

from skeb._numerics.arrays import Array

# The settings down to _N_SWEEPS were chosen on simulations like those in test_noise_correlation.py.
_ROW_SCALES = np.array([0.0, 0.25, 1.0, 4.0, 25.0])
_ROW_SHARES = np.array([0.5, 0.125, 0.125, 0.125, 0.125])
# The shares, means and variances from which each column's mixture starts.
_ENTRY_PARTS = np.array([[0.9, 0.04, 0.04, 0.02], [0, -1.5, 1.5, 0], [0, 2, 2, 25]])
# The least mean square of a single effect. Weaker ones would compete with the noise for the nulls.
_WEAKEST = 2.0
_NULL_BONUS = 0.005  # a share of the rows, added to the nulls so that ties go to them
_N_SWEEPS = 80

# Imaginary rows that hold R near the identity, and keep a rare class or part from jumping about.
_PRIOR_ROWS, _DAMPING_ROWS = 2, 20

# Effects of this variance can move a correlation by as much. Rows with more say nothing of it.
_NEGLIGIBLE = 0.2

# The test of normality: how many directions it pools, and how often it may find classes by chance.
_N_DIRECTIONS, _LEVEL = 10, 1e-3

# Duplicated columns stop at a correlation of 0.99.
LEAST_EIGENVALUE = 0.01


class NoiseFit(NamedTuple):
    correlation: Array
    n_null: Array  # for each pair of columns, about how many rows show their noise alone


def fit_noise(z: Array) -> NoiseFit:
    """Average the second half of a seeded run, on rows of unit weight."""
    sampler, kept = _Sampler(z), []
    for sweep in range(_N_SWEEPS):
        sampler.sweep()
        if sweep >= _N_SWEEPS // 2:
            kept.append(sampler.correlation)
    correlation = np.mean(kept, axis=0)
    return NoiseFit(correlation, sampler.count_nulls(correlation))


def as_correlation(matrix: Array) -> Array:
    """Raise the eigenvalues that are too small, and rescale to a unit diagonal."""
    values, vectors = np.linalg.eigh(matrix)
    root = vectors * np.sqrt(np.maximum(values, LEAST_EIGENVALUE))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    return root @ root.T


class _Sampler:
    """The state of the run. Its arrays have a row for each column of z, which is quicker."""

    def __init__(self, z: Array) -> None:
        d = z.shape[1]
        self.rng = np.random.default_rng(0)
        self.seen, self.z = ~np.isnan(z.T, order="C"), np.nan_to_num(z.T.copy())
        # Gaps start as wide as the rest of their row. Zeros would make every row look null.
        widths = np.sqrt((self.z**2).sum(axis=0) / np.maximum(self.seen.sum(axis=0), 1))
        gaps = widths * self.rng.standard_normal(self.z.shape)
        self.cleaned = np.where(self.seen, self.z, gaps)  # z less its single effects
        self.plain = np.zeros(self.z.shape)  # the chance of being seen with no single effect
        self.correlation = np.eye(d)
        n_pairs = self.seen.astype(float) @ self.seen.T
        self.pattern = self.z @ self.z.T / (n_pairs + _PRIOR_ROWS) / 4  # U
        self.row_shares = _ROW_SHARES
        self.row_means = np.zeros((len(_ROW_SCALES), d))
        self.entry_parts = np.tile(_ENTRY_PARTS, (d, 1, 1))

    def sweep(self) -> None:
        # In this basis the noise is white, and every class has a diagonal covariance.
        strengths, basis = linalg.eigh(self.pattern, self.correlation)
        strengths = np.maximum(strengths, 0)
        precisions = 1 / (1 + np.outer(_ROW_SCALES, strengths))
        x, means = basis.T @ self.cleaned, self.row_means @ basis
        logs = (means * precisions) @ x - precisions @ x**2 / 2
        logs += (np.log(precisions) - means**2 * precisions).sum(axis=1, keepdims=True) / 2
        classes, self.chances = self._draw(logs + np.log(self.row_shares)[:, None])
        inverses = (basis * precisions[:, None]) @ basis.T
        for column in range(len(basis)):
            self._clean_column(column, classes, inverses[:, column])
        self._update_rows(classes, basis, strengths, precisions)

    def _draw(self, logs: Array) -> tuple[Array, Array]:
        """Pick a row of each column of log odds; also return the probabilities."""
        chances = np.exp(logs - logs.max(axis=0))
        chances /= chances.sum(axis=0)
        left, picks = self.rng.random(logs.shape[1]), np.zeros(logs.shape[1], np.intp)
        for chance in chances[:-1]:
            left -= chance
            picks += left > 0
        return picks, chances

    def _clean_column(self, column: int, classes: Array, inverses: Array) -> None:
        """Draw a column's single effects given the other columns, and refit their mixture.

        ``inverses`` holds this column of each class's inverse covariance.
        """
        seen, (shares, means, variances) = self.seen[column], self.entry_parts[column]
        pulls = inverses @ self.cleaned - (inverses * self.row_means).sum(axis=1, keepdims=True)
        class_variances = 1 / inverses[:, column]
        variance = class_variances[classes]
        expected = self.cleaned[column] - pulls[classes, np.arange(len(seen))] * variance
        surprise = (self.z[column] - expected) * seen
        totals = class_variances + variances[:, None]
        squares = (surprise - means[:, None]) ** 2
        logs = np.log(shares[:, None] / np.sqrt(totals)).take(classes, axis=1)
        parts, chances = self._draw(logs - squares * (0.5 / totals).take(classes, axis=1))

        trust = seen * variance / (variance + variances[parts])
        error = np.sqrt(variance * (1 - trust)) * self.rng.standard_normal(len(seen))
        self.cleaned[column] = expected + trust * (surprise - means[parts]) + error

        chances *= seen
        self.plain[column], counts = chances[0], chances.sum(axis=1)
        shares[:] = _favouring_null(counts)
        mean_steps = chances @ surprise - counts * means
        variance_steps = (chances * squares).sum(axis=1) - chances @ variance - counts * variances
        means[1:] += (mean_steps / (counts + _DAMPING_ROWS))[1:]
        variances[1:] += (variance_steps / (counts + _DAMPING_ROWS))[1:]
        variances[1:] = np.maximum(variances, np.maximum(_WEAKEST - means**2, 0))[1:]

    def _update_rows(
        self, classes: Array, basis: Array, strengths: Array, precisions: Array
    ) -> None:
        """Refit the classes' shares and means, then R, then U."""
        d = len(basis)
        counts = np.bincount(classes, minlength=len(_ROW_SCALES)).astype(float)
        self.row_shares = _favouring_null(counts)
        excess = np.empty((len(counts), d, d))  # each class's scatter, less what is expected
        for k, count in enumerate(counts):
            rows = self.cleaned[:, classes == k].T
            if k:
                self.row_means[k] = rows.sum(axis=0) / (count + _DAMPING_ROWS)
            x = (rows - self.row_means[k]) @ basis
            excess[k] = x.T @ x - np.diag(count / precisions[k])
        excess[0] += _PRIOR_ROWS * (basis.T @ basis - np.eye(d))
        counts[0] += _PRIOR_ROWS

        back = self.correlation @ basis
        weights = precisions[:, :, None] * precisions[:, None]
        information = np.tensordot(counts, weights, 1)
        free = self.correlation + back @ ((weights * excess).sum(axis=0) / information) @ back.T
        # Restore the unit diagonal by moving R most where the data hold it least.
        slack = back / np.sqrt(np.diag(information)) @ back.T
        free -= slack * np.linalg.solve(slack**2, np.diag(free) - 1) @ slack
        previous, self.correlation = self.correlation, as_correlation(free)

        excess -= counts[:, None, None] * (basis.T @ (self.correlation - previous) @ basis)
        leverage = (counts + 1) * _ROW_SCALES**2
        step = np.tensordot(_ROW_SCALES, weights * excess, 1) / np.tensordot(leverage, weights, 1)
        values, vectors = np.linalg.eigh(np.diag(strengths) + step)
        # Chance alone gives eigenvalues of this size, which would take variance from the noise.
        values[values < np.sqrt(d / leverage.sum())] = 0
        self.pattern = (back @ vectors * values) @ (back @ vectors).T

    def count_nulls(self, correlation: Array) -> Array:
        """Count for each pair the rows with no effect to speak of, discounting doubtful ones."""
        # The variance that a column's effects could have, and not be noticed.
        unnoticed = 2 * np.sqrt(2 / np.maximum(self.seen.sum(axis=1), 1))
        effects = np.outer(_ROW_SCALES, np.diag(self.pattern)) + self.row_means**2
        covariance = np.cov(self.cleaned)
        if self._is_one_normal(covariance, correlation):
            # The data give no reason for classes, so the null class is an accident of the fit.
            # So are the single effects of a column that is normal with them left in.
            variances = np.diag(covariance).copy()
            for column, (z, seen) in enumerate(zip(self.z, self.seen, strict=True)):
                if z[seen].var() > 1 and stats.jarque_bera(z[seen]).pvalue > _LEVEL:
                    variances[column] = z[seen].var()
            effects[:] = np.maximum(variances - 1 - unnoticed, 0)
        # Two columns' effects have a covariance of at most the root of their variances' product.
        products = effects[:, :, None] * np.maximum(effects, unnoticed)[:, None]
        is_quiet = np.maximum(products, products.transpose(0, 2, 1)) < _NEGLIGIBLE**2
        overlap = self.chances @ self.chances.T / self.z.shape[1]
        quiet_share = np.einsum("kij,kl,lij->ij", is_quiet, overlap, is_quiet)
        return quiet_share * (self.plain**2 @ self.plain.T**2)

    def _is_one_normal(self, covariance: Array, correlation: Array) -> bool:
        """Test skewness and kurtosis, by Jarque and Bera, in the directions with most effects."""
        variances, basis = linalg.eigh(covariance, correlation)
        centred = self.cleaned - self.cleaned.mean(axis=1, keepdims=True)
        statistics = []
        for direction in basis[:, variances > 1 + _NEGLIGIBLE].T[-_N_DIRECTIONS:]:
            # The gaps are left out, since they were drawn from the mixture that is in question.
            loadings = direction[:, None] * self.seen
            spreads = np.sqrt((loadings * (covariance @ loadings)).sum(axis=0))
            scores = (loadings * centred).sum(axis=0)[spreads > 0] / spreads[spreads > 0]
            statistics.append(stats.jarque_bera(scores).statistic)
        return not statistics or bool(stats.chi2.sf(sum(statistics), 2 * len(statistics)) > _LEVEL)


def _favouring_null(counts: Array) -> Array:
    # The small count lets an empty part come back.
    counts = counts + 0.1
    counts[0] += _NULL_BONUS * counts.sum()
    return counts / counts.sum()
