"""How many species were missed, and how many more effort would find (Efron 2019, Remark G)."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from skeb._base import Prior
from skeb._core import Cases, PriorModel
from skeb._core.mixture import support_order
from skeb._core.reading.cells import read_array
from skeb._core.reading.containers import both_in_memory
from skeb._core.reading.layout import checked_cases
from skeb._core.reading.table import Table, read_vector, read_weights
from skeb._numerics.arrays import Array
from skeb.families import Poisson


def expected_new_species(prior: Any, effort: Any = 1.0) -> Bunch:
    """Return the expected number of new species that further sampling would find (equation 70).

    As in the paper, species above the support's greatest count are taken to be certain of being
    seen, so they add nothing.

    Parameters
    ----------
    prior : prior or TweedieShrinker
        Fitted to one column of counts with ``Poisson(support=(1, ...))``.
    effort : float or array-like, default=1.0
        The further sampling, as a multiple of that already done.

    Returns
    -------
    Bunch
        ``estimate``, and its ``bias`` and standard error ``se``, each in the shape of ``effort``.

    See Also
    --------
    good_toulmin : The same forecast without a prior.

    References
    ----------
    Efron (2019). Bayes, oracle Bayes and empirical Bayes.

    Examples
    --------
    >>> import numpy as np
    >>> from skeb import GModelPrior
    >>> from skeb.datasets import load_butterflies
    >>> from skeb.families import Poisson
    >>> from skeb.priors import expected_new_species
    >>> counts, n_species = load_butterflies()
    >>> prior = GModelPrior(Poisson(support=(1, 24)), 5, 0.1, np.exp(np.linspace(-3, 4, 36)))
    >>> prior = prior.fit(counts, sample_weight=n_species)
    >>> print(expected_new_species(prior, effort=0.5).estimate.round(1))  # a year, after two
    47.7
    """
    model, efforts = _model(prior), _efforts(effort)
    log_missed = _log_missed(model, np.ones(1))
    found = np.exp(log_missed) * -np.expm1(_log_missed(model, 1 + efforts.ravel()) - log_missed)
    by_component = model.reference.total * found / -np.expm1(log_missed)
    estimate = by_component @ model.prior.weights
    influence = (by_component - estimate[:, None]) * model.prior.weights
    results = {
        "estimate": estimate,
        "bias": influence @ model.prior.log_bias,
        "se": np.linalg.norm(influence @ model.prior.log_errors, axis=1),
    }
    return Bunch(**{name: result.reshape(efforts.shape)[()] for name, result in results.items()})


def untruncated_prior(prior: Any) -> Bunch:
    """Return the prior of all species, whether seen or not (equation 132).

    Very rare species leave almost no trace, so the total depends heavily on the smallest rate
    that the prior allows. ``expected_new_species`` does not have this weakness.

    Parameters
    ----------
    prior : prior or TweedieShrinker
        Fitted to one column of counts with ``Poisson(support=(1, ...))``.

    Returns
    -------
    Bunch
        The ``support``, ``spreads`` and ``weights`` of the components, and ``n_species`` in all.

    See Also
    --------
    expected_new_species : A forecast that depends far less on the rarest species.

    References
    ----------
    Efron (2019). Bayes, oracle Bayes and empirical Bayes.

    Examples
    --------
    >>> from skeb import NPMLEPrior
    >>> from skeb.families import Poisson
    >>> from skeb.priors import untruncated_prior
    >>> prior = NPMLEPrior(Poisson(support=(1, None)), grid=[1.0])
    >>> prior = prior.fit([[1], [2], [3], [4], [5]], sample_weight=[368, 184, 61, 15, 4])
    >>> round(untruncated_prior(prior).n_species)
    1000
    """
    model = _model(prior)
    mixture = model.prior
    order = support_order(mixture)
    species = model.reference.total * mixture.weights / -np.expm1(_log_missed(model, np.ones(1))[0])
    return Bunch(
        support=mixture.centers[order],
        spreads=mixture.spreads[order],
        weights=species[order] / species.sum(),
        n_species=float(species.sum()),
    )


def good_toulmin(counts: Any, effort: Any = 1.0, sample_weight: Any = None) -> Bunch:
    """Return Good and Toulmin's estimate of the number of new species, which needs no prior.

    Parameters
    ----------
    counts : array-like of shape (n_species,)
        How many times each species was seen.
    effort : float or array-like, default=1.0
        The further sampling, as a multiple of that already done. Above 1 the series diverges.
    sample_weight : array-like of shape (n_species,), default=None
        The number of species with each count.

    Returns
    -------
    Bunch
        ``estimate`` and its Poisson standard error ``se``, each in the shape of ``effort``.

    See Also
    --------
    expected_new_species : Stays stable for a greater effort.

    References
    ----------
    Efron (2019). Bayes, oracle Bayes and empirical Bayes.

    Examples
    --------
    >>> from skeb.datasets import load_butterflies
    >>> from skeb.priors import good_toulmin
    >>> counts, n_species = load_butterflies()
    >>> print(good_toulmin(counts, 0.5, sample_weight=n_species).estimate.round(1))
    45.2
    """
    efforts = _efforts(effort)
    if (efforts > 1).any():
        raise ValueError(
            "Good and Toulmin's series diverges for effort above 1. Use expected_new_species."
        )
    counts, sample_weight = both_in_memory(counts, sample_weight)
    values, index = read_vector(counts, "counts")
    checked_cases(Table([values], ["counts"], index), Poisson())
    weights, seen = read_weights(sample_weight, counts, index), values > 0
    distinct, places = np.unique(np.rint(values[seen]), return_inverse=True)
    n_species = np.bincount(places, None if weights is None else weights[seen])
    terms = -((-efforts[..., None]) ** distinct)
    return Bunch(estimate=terms @ n_species, se=np.sqrt(terms**2 @ n_species))


def _model(prior: Any) -> PriorModel:
    check_is_fitted(prior)
    prior = getattr(prior, "marginal_", prior)
    is_suitable = isinstance(prior, Prior) and getattr(prior._layout.family, "_least", 0) == 1
    if not is_suitable or len(prior._models) > 1 or prior._layout.noise_columns:
        raise ValueError(
            "Unseen species need a prior, such as GModelPrior, fitted to one column of counts "
            "with Poisson(support=(1, ...)) and no exposures."
        )
    return prior._models[0]


def _efforts(effort: Any) -> Array:
    efforts = read_array(effort, "effort")
    if not ((efforts >= 0) & (efforts < 1e12)).all():
        raise ValueError(f"effort must be finite and not negative, not {effort!r}.")
    return efforts


def _log_missed(model: PriorModel, exposures: Array) -> Array:
    """Return the log chance that a species of each component is never seen, by exposure."""
    unseen = Cases(0 * exposures, exposure=exposures)
    return Poisson()._log_marginal(unseen, model.prior.centers, model.prior.spreads)
