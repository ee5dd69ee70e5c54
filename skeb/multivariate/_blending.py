"""Compare a joint fit with each column's own, and say how far to trust it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skeb._core import Cases, Conditional, Model
from skeb._numerics.arrays import TINY, Array
from skeb.multivariate._entries import moments
from skeb.multivariate._estimates import Estimates
from skeb.multivariate._joint import JointFit
from skeb.multivariate._search import PARAMETER_PRICE, penalty

# About as many as a column's own prior spends.
_PARAMETERS_ALONE = 3

# The evidence is overruled where the estimated error differs by this many standard errors.
_OVERRULING_Z = 2.5

# Columns that gain nothing else stay together only if they predict each other as clearly as this.
_PREDICTING_Z = 5.0


@dataclass(frozen=True)
class Comparison:
    """Some rows, with what each column's own fit makes of them and the moments of its prior."""

    sample: Estimates
    means: Array
    variances: Array
    log_densities: Array
    prior_means: Array
    prior_variances: Array

    @classmethod
    def of(cls, sample: Estimates, alone: Sequence[Model]) -> "Comparison":
        answers = []
        for model, value, se in zip(alone, sample.value, sample.se, strict=True):
            cases = Cases(value, se=se if model.reference.noise_differs else None)
            means, variances = model.evaluate(model.in_blocks(_moments), cases).T
            answers.append([means, variances, model.evaluate(model.log_density, cases)])
        return cls(sample, *np.swapaxes(answers, 0, 1), *np.transpose(list(map(_of_prior, alone))))

    def columns(self, places: Array) -> "Comparison":
        arrays = [array[places] for name, array in vars(self).items() if name != "sample"]
        return Comparison(self.sample.columns(places), *arrays)

    def gain(self, fit: JointFit) -> float:
        """Return the joint fit's penalised log-likelihood, less that of the columns' own."""
        sample = fit.legible(self.sample)
        alone = np.where(np.isnan(sample.value), 0, self.log_densities).sum(axis=0) @ sample.weight
        price = penalty(fit.prior) - PARAMETER_PRICE * _PARAMETERS_ALONE * sample.n_columns
        return fit.log_likelihood(sample) - float(alone) - price

    def trust(self, fit: JointFit) -> Array:
        """Start from what the evidence favours, and move as far as Stein's estimate insists."""
        value, n_columns = fit.legible(self.sample).value, self.sample.n_columns
        means, variances = moments(fit, self.sample)
        # Noisy entries would drown the others.
        unit = np.hypot(self.sample.se, fit.units.unit[:, None])
        change = np.where(np.isnan(value), np.nan, means - self.means) / unit
        slopes = (self.means - value) / unit * change + (variances - self.variances) / unit / unit
        slopes, curvatures = np.nan_to_num(slopes), np.nan_to_num(change**2)
        # Each parameter flatters the fit to its own rows by about the variance of one entry.
        flattery = (fit.prior.n_parameters - _PARAMETERS_ALONE * n_columns) / 2
        pooled = slopes.sum(axis=0), curvatures.sum(axis=0)
        trust = self._moved(float(self.gain(fit) > 0), *pooled, flattery, _OVERRULING_Z)
        return _rounded(self._moved(trust, slopes, curvatures, flattery / n_columns, _OVERRULING_Z))

    def trust_to_predict(self, fit: JointFit, is_trusted: bool) -> float:
        """Hide one entry of each row, and see how far the fit beats the prior mean."""
        sample = fit.legible(self.sample)
        hidden = np.random.default_rng(0).integers(sample.n_columns, size=len(sample))
        is_hidden = np.arange(sample.n_columns)[:, None] == hidden
        unit = np.hypot(sample.se, np.sqrt(self.prior_variances)[:, None])
        change = (moments(fit, sample.hiding(is_hidden))[0] - self.prior_means[:, None]) / unit
        change = np.where(is_hidden & ~np.isnan(sample.value), change, np.nan)
        slopes = np.nansum((self.prior_means[:, None] - sample.value) / unit * change, axis=0)
        flattery, z = fit.prior.n_parameters / sample.n_columns, _OVERRULING_Z
        z = z if is_trusted else _PREDICTING_Z
        trust = self._moved(float(is_trusted), slopes, np.nansum(change**2, axis=0), flattery, z)
        return float(_rounded(trust))

    def _moved(
        self, start: Any, slopes: Array, curvatures: Array, flattery: float, z: float
    ) -> Any:
        """With the share t for the joint fit, a row's risk rises by 2 t slope + t² curvature."""
        each, weight = slopes + start * curvatures, self.sample.weight
        slope, curvature = each @ weight + flattery, curvatures @ weight + TINY
        noise = z**2 * self.sample.inflation * (each**2 @ weight + 1)
        return np.clip(start - slope * (1 - noise / np.maximum(slope**2, noise)) / curvature, 0, 1)


def _rounded(trust: Any) -> Array:
    """A slight share of either fit would change little, and double the work."""
    return np.where(np.abs(trust - 0.5) > 0.45, np.round(trust), trust)


def _moments(posterior: Conditional) -> Array:
    return np.c_[posterior.mean(), posterior.std() ** 2]


def _of_prior(model: Model) -> tuple[float, float]:
    """Average over the training cases, since the prior may follow their noise."""
    cases = model.reference
    means, variances = model.in_blocks(_moments)(cases).T
    return cases.mean(means), cases.mean((means - cases.mean(means)) ** 2 + variances)
