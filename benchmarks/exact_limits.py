"""The limits in a table, against Bayes' rule and bisection on the fitted prior's attributes."""

from typing import Any, NamedTuple

import numpy as np
from common import against_target, chosen_sizes
from scenarios import SCENARIOS, chosen_scenarios, make_estimator, make_table
from scipy import special, stats

import skeb


class Update(NamedTuple):
    """What a prior's components make of some cases, which are the rows."""

    at_atoms: Any  # the log-likelihood at each atom
    at_curves: Any  # the log marginal likelihood under each smooth component
    curves: Any  # the posterior under each smooth component
    se: Any  # of each case's own estimate


def normal_update(x, se, atoms, means, sds):
    trust = sds**2 / (sds**2 + se**2)
    return Update(
        stats.norm.logpdf(x, atoms, se),
        stats.norm.logpdf(x, means, np.hypot(sds, se)),
        stats.norm(means + trust * (x - means), np.sqrt(trust) * se),
        se,
    )


def binomial_update(x, trials, atoms, means, sds):
    size, rate = means * (1 - means) / sds**2 - 1, (x + 0.5) / (trials + 1)
    a, b = means * size, (1 - means) * size
    return Update(
        stats.binom.logpmf(x, trials, atoms),
        stats.betabinom.logpmf(x, trials, a, b),
        stats.beta(a + x, b + trials - x),
        np.sqrt(rate * (1 - rate) / trials),
    )


def poisson_update(x, exposure, atoms, means, sds):
    shape, rate = (means / sds) ** 2, means / sds**2
    return Update(
        stats.poisson.logpmf(x, atoms * exposure),
        stats.nbinom.logpmf(x, shape, rate / (rate + exposure)),
        stats.gamma(shape + x, scale=1 / (rate + exposure)),
        np.sqrt(x + 0.5) / exposure,
    )


UPDATES = {
    "equal": normal_update,
    "unequal": normal_update,
    "binomial": binomial_update,
    "poisson": poisson_update,
}


def limits():
    for scenario in chosen_scenarios(UPDATES, among=UPDATES):
        for n in chosen_sizes([1_000, 100_000]):
            X = make_table(scenario, n)
            # The attributes describe the prior of every case only if it does not follow the noise.
            prior = skeb.AveragedPrior(by_noise=False)
            fit = make_estimator(scenario).set_params(marginal=prior).fit(X)
            table = fit.posterior(X).to_frame()
            rows = _ordinary_and_extreme(table.estimate, X.iloc[:, -1])
            exact, se = exact_limits(fit.marginal_, UPDATES[scenario], X.to_numpy()[rows])
            errors = np.abs(table[["lower", "upper"]].to_numpy()[rows] - exact) / se
            work = (
                f"Largest error of {errors.size} limits in standard errors, "
                f"{SCENARIOS[scenario]}, N = {n:,}"
            )
            yield against_target(work, errors.max(), at_most=0.002)


def _ordinary_and_extreme(*columns):
    """Return the first 300 rows, which are in no order, and the 25 at each end of each column."""
    orders = [np.argsort(column.to_numpy()) for column in columns]
    ends = [np.r_[order[:25], order[-25:]] for order in orders]
    return np.unique(np.concatenate([np.arange(len(orders[0]))[:300], *ends]))


def exact_limits(prior, update, X):
    """Return each row's 95% limits, and its standard error."""
    support, spreads, weights = prior.support_[0], prior.spreads_[0], prior.weights_[0]
    x, noise = X[:, :1], X[:, 1:] if X.shape[1] > 1 else np.ones((len(X), 1))
    is_atom = spreads == 0
    atoms = support[is_atom]
    own = update(x, noise, atoms, support[~is_atom], spreads[~is_atom])
    logs = np.c_[own.at_atoms, own.at_curves] + np.log(np.r_[weights[is_atom], weights[~is_atom]])
    shares = special.softmax(logs, axis=1)

    def quantile(level):
        # A mixture's quantile lies among those of its components.
        each = np.c_[np.tile(atoms, (len(X), 1)), own.curves.ppf(level)]
        low, high = each.min(axis=1, keepdims=True), each.max(axis=1, keepdims=True)
        while np.any(high - low > 1e-6 * own.se):
            middle = (low + high) / 2
            cdfs = np.c_[atoms <= middle, own.curves.cdf(middle)]
            is_reached = (shares * cdfs).sum(axis=1, keepdims=True) >= level
            low, high = np.where(is_reached, low, middle), np.where(is_reached, middle, high)
        return high

    return np.c_[quantile(0.025), quantile(0.975)], own.se
