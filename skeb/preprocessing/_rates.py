"""Groups of zeros and ones: the beta-binomial model, or a prior of free shape."""

from dataclasses import replace

import numpy as np
from scipy import special

from skeb._core import Cases, Conditional, Mixture
from skeb._core.bayes import update
from skeb._numerics.arrays import Array, group_labels, representatives
from skeb._numerics.limits import FEW_CASES
from skeb._numerics.newton import Derivatives, minimize
from skeb.families import Binomial
from skeb.preprocessing._shape import components, fit_free_shape
from skeb.preprocessing._spread import LEAST_SCORE, log_sizes, weigh_ratios

_FAMILY = Binomial(trials_column=1)

# A trend needs as many groups here as in the normal model.
_LEAST_GROUPS = 5


def fit_rates(successes: Array, sizes: Array) -> Conditional:
    """Return the posterior of each group's chance. There must be a success and a failure."""
    labels, n_distinct = group_labels(successes, sizes)
    members = representatives(labels, n_distinct)
    cases = Cases(successes[members], np.bincount(labels) * 1.0, trials=sizes[members])

    overall = np.full(n_distinct, successes.sum() / sizes.sum())
    ratios, weights = _weigh_ratios(cases, overall)
    covariate = log_sizes(sizes)[members]
    centers, errors = _trend(cases, covariate, ratios[weights.argmax()])
    ratios, weights = _weigh_ratios(cases, centers)
    prior = _beta_priors(centers, ratios, weights)
    free = _free_shape(cases, centers, prior) if len(sizes) > FEW_CASES else None
    posterior = update(free or prior, cases, _FAMILY)
    if free is None:
        # These weights have seen each case already.
        posterior = replace(posterior, weights=np.broadcast_to(weights, posterior.means.shape))
        pulls = 1 / (1 + cases.trials[:, None] * ratios)
        posterior = replace(posterior, sds=np.hypot(posterior.sds, pulls * errors[:, None]))
    return posterior[labels]


def _beta_priors(centers: Array, ratios: Array, weights: Array) -> Mixture:
    """A beta prior is worth 1 / ratio rows, as the normal prior is."""
    spreads = np.sqrt(np.outer(centers * (1 - centers), ratios / (1 + ratios)))
    return Mixture(np.broadcast_to(centers[:, None], spreads.shape), spreads, weights)


def _effective_sizes(cases: Cases, ratio: Array) -> Array:
    """Return how many independent rows the groups of each kind are worth."""
    return cases.weight * cases.trials * (1 + ratio) / (1 + ratio * cases.trials)


def _weigh_ratios(cases: Cases, centers: Array) -> tuple[Array, Array]:
    def log_evidence(ratios: Array) -> Array:
        prior = _beta_priors(centers, ratios, ratios)
        logs = cases.weight @ _FAMILY._log_marginal(cases, prior.centers, prior.spreads)
        # Laplace's term for the centre, which was fitted to the same groups.
        return logs - np.log(_effective_sizes(cases, ratios[:, None]).sum(axis=1)) / 2

    return weigh_ratios(log_evidence, np.repeat(cases.trials, cases.weight.astype(int)))


def _trend(cases: Cases, covariate: Array, ratio: Array) -> tuple[Array, Array]:
    """Return each prior's mean, whose logit may be a line in a covariate, and its error."""
    sizes, rates = _effective_sizes(cases, ratio), cases.value / cases.trials
    mean = np.average(rates, weights=sizes)
    offsets = covariate - np.average(covariate, weights=sizes)
    variance = mean * (1 - mean) * (sizes @ offsets**2)
    is_flat = cases.total < _LEAST_GROUPS or not np.ptp(covariate)
    if is_flat or (sizes @ (offsets * rates)) ** 2 < LEAST_SCORE * variance:
        ones = np.ones(len(cases))
        return mean * ones, np.sqrt(mean * (1 - mean) / sizes.sum()) * ones

    # The slope's standard normal prior keeps it finite if only small groups have a success.
    design, penalty = np.c_[np.ones(len(cases)), offsets], np.diag([0.0, 1.0])

    def objective(point: Array) -> tuple[float, Derivatives]:
        logits = design @ point
        value = sizes @ (np.logaddexp(0, logits) - rates * logits) + point[1] ** 2 / 2
        fitted = special.expit(logits)
        curvature = (design.T * (sizes * fitted * (1 - fitted))) @ design + penalty
        return value, lambda: ((sizes * (fitted - rates)) @ design + penalty @ point, curvature)

    point = minimize(objective, np.array([special.logit(mean), 0.0]), tol=1e-10, max_iter=100).point
    centers = np.clip(special.expit(design @ point), 1e-12, 1 - 1e-12)
    variances = (design @ np.linalg.inv(objective(point)[1]()[1]) * design).sum(axis=1)
    return centers, centers * (1 - centers) * np.sqrt(variances)


def _free_shape(cases: Cases, centers: Array, beta: Mixture) -> Mixture | None:
    """Place components evenly in the arcsine, and move their logits along the trend."""
    # Drawn in by a part of a row, so that no component lies on a bound.
    rates = (cases.value + 0.05 * centers) / (cases.trials + 0.05)
    noise = float(cases.quantile(0.5, of=cases.trials)) ** -0.5
    places, widths = components(_FAMILY._link(rates), cases.weight, noise)
    shifts = special.logit(centers) - cases.mean(special.logit(centers))
    chances = special.expit(special.logit(_FAMILY._inverse_link(places)) + shifts[:, None])
    spreads = np.sqrt(chances * (1 - chances)) * np.tanh(widths)
    likeliest = [beta.weights.argmax()]
    one_beta = beta.select(likeliest)
    to_beat = cases.weight @ _FAMILY._log_marginal(cases, one_beta.centers, one_beta.spreads)[:, 0]
    return fit_free_shape(cases, _FAMILY, chances, spreads, float(to_beat))
