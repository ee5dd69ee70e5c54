"""Hayashi's (2025) scores, which let Tweedie's formula correct a Bayesian model's posteriors."""

from numbers import Real
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtri
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skeb._base import Interval, StrOptions, all_or_nothing, check_feature_names_in
from skeb._core.reading.cells import read_array
from skeb._core.reading.containers import both_in_memory, in_memory, unmask
from skeb._core.reading.matrix import read_features, refuse_unusable
from skeb._core.reading.pairing import check_no_conflict, row_labels
from skeb._numerics.arrays import Array
from skeb._storage import Storable
from skeb._warnings import warn


class PosteriorScores(Storable, TransformerMixin, BaseEstimator):
    """Turn each parameter's posterior draws into one z-like score.

    Chain it into :class:`TweedieShrinker` to correct the posteriors of many parameters that were
    given flat priors, without choosing a hyperprior. A row of X is a parameter and a column a
    draw: see :func:`skeb.shrinkage.stack_draws`. Missing draws are skipped.

    Parameters
    ----------
    method : {"median", "probit"}, default="median"
        "median" is the median over the robust standard deviation, which is half the distance from
        the 16th to the 84th percentile. "probit" is the normal quantile of the share of draws
        above ``null_value``. Where all the draws lie on one side that share says only that the
        score is large, so the "median" score takes over if it is larger.
    null_value : float, default=0.0
        The parameter value that scores zero.

    See Also
    --------
    skeb.shrinkage.stack_draws : Puts a sampler's draws in the shape that this takes.

    References
    ----------
    Hayashi (2025). Local empirical Bayes correction for Bayesian modeling.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.pipeline import make_pipeline
    >>> from skeb import PosteriorScores, TweedieShrinker
    >>> rng = np.random.default_rng(0)
    >>> estimates = rng.normal(0, 0.1, (500, 1))  # pure noise, with standard error 0.1
    >>> draws = rng.normal(estimates, 0.1, (500, 400))
    >>> model = make_pipeline(PosteriorScores(), TweedieShrinker())
    >>> effects = model[0].to_parameter_scale(draws, model.fit_transform(draws))
    >>> print(np.median(draws, axis=1).std().round(2), effects.std().round(2))  # before and after
    0.1 0.01
    """

    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        "method": [StrOptions({"median", "probit"})],
        "null_value": [Interval(Real, None, None, closed="neither")],
    }

    def __init__(self, method: str = "median", null_value: float = 0.0) -> None:
        self.method = method
        self.null_value = null_value

    def fit(self, X: Any, y: Any = None) -> "PosteriorScores":
        """Check the draws, of shape (n_parameters, n_draws). Nothing is learned from them."""
        with all_or_nothing(self):
            self._validate_params()
            self._read(X, reset=True)
            self._other_labels = None  # the order of the draws does not matter
        return self

    def transform(self, X: Any) -> Array:
        """Return the scores as one column. A parameter whose draws have no spread gives NaN."""
        draws = self._read(X, reset=False)
        medians, spreads = _median_and_spread(draws)
        if n_flat := np.count_nonzero(spreads == 0):
            warn(
                f"The draws of {n_flat} parameter(s) are all equal, so their scores are NaN. "
                "Leave out constants, and check that the sampler moved."
            )
        scores = medians / np.where(spreads > 0, spreads, np.nan)
        if self.method == "probit":
            n_draws = np.maximum((~np.isnan(draws)).sum(axis=1), 1)
            above = (draws > 0).sum(axis=1) + (draws == 0).sum(axis=1) / 2
            probits = ndtri(np.clip(above, 0.5, n_draws - 0.5) / n_draws)
            is_saturated = ((above == 0) | (above == n_draws)) & (np.abs(scores) > np.abs(probits))
            scores = np.where(is_saturated | np.isnan(scores), scores, probits)
        return scores[:, None]

    def to_parameter_scale(self, X: Any, scores: Any) -> Array:
        """Map corrected scores, or the ends of their intervals, back to the parameters' units.

        Parameters
        ----------
        X : array-like of shape (n_parameters, n_draws)
            The draws that were scored.
        scores : array-like of shape (n_parameters,) or (n_parameters, n_columns)
            What became of their scores.

        Returns
        -------
        ndarray, in the shape of ``scores``
        """
        X, scores = both_in_memory(X, scores)
        check_no_conflict(X, scores, "X", "scores")
        spreads = _median_and_spread(self._read(X, reset=False))[1]
        scores = read_array(scores, "scores")
        if scores.shape[:1] != spreads.shape:
            raise ValueError(
                f"X has {len(spreads)} rows but scores has shape {scores.shape}. Give one a row."
            )
        return self.null_value + (scores.T * spreads).T

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the name of the one output column."""
        check_is_fitted(self)
        check_feature_names_in(self, input_features)
        return np.array(["score"], object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _read(self, X: Any, reset: bool) -> Array:
        if not reset:
            check_is_fitted(self)
        X = in_memory(X)
        if np.size(getattr(X, "shape", ())) > 2:
            raise ValueError("X has more than two dimensions. Pass skeb.shrinkage.stack_draws(X).")
        if _has_a_draw_a_row(X):
            raise ValueError("X has one draw a row, but needs one parameter a row. Pass X.T.")
        draws = read_features(self, X, reset)
        if draws.shape[1] < 2:
            raise ValueError("X has 1 feature(s), but a posterior needs many draws, one a column.")
        refuse_unusable(self, draws, allow_nan=True)
        return draws.astype(float) - self.null_value


def stack_draws(draws: Any) -> Array:
    """Rearrange a sampler's draws so that each parameter is a row.

    Parameters
    ----------
    draws : array-like of shape (n_chains, n_draws, n_parameters, ...)
        As in ArviZ's ``idata.posterior["beta"]``. Further axes are flattened in C order. An
        array with named dimensions may have "chain" and "draw" anywhere.

    Returns
    -------
    ndarray of shape (n_parameters, n_chains * n_draws)

    See Also
    --------
    skeb.PosteriorScores : Takes the result.

    Examples
    --------
    >>> import numpy as np
    >>> from skeb.shrinkage import stack_draws
    >>> stack_draws(np.zeros((4, 1000, 50))).shape
    (50, 4000)
    """
    array, names = unmask(draws), list(getattr(draws, "dims", ()))
    if array.ndim < 3:
        raise ValueError(
            f"draws must have the axes (chain, draw, parameter), not shape {array.shape}. For "
            "(draw, parameter), pass draws[None]."
        )
    if {"chain", "draw"} <= set(names):
        array = np.moveaxis(array, [names.index("chain"), names.index("draw")], [0, 1])
    return np.ascontiguousarray(array.reshape(array.shape[0] * array.shape[1], -1).T)


def _has_a_draw_a_row(X: Any) -> bool:
    """Go by ArviZ's name for the draws, as a dimension or as a level of the index."""
    rows = row_labels(X)
    names = [*getattr(X, "dims", ())[:1]] if rows is None else rows.names
    return "draw" in names


def _median_and_spread(draws: Array) -> tuple[Array, Array]:
    quantiles, present = np.full((5, len(draws)), np.nan), ~np.isnan(draws).all(axis=1)
    quantile = np.nanquantile if np.isnan(draws).any() else np.quantile
    if present.any():
        quantiles[:, present] = quantile(draws[present], [0, 0.16, 0.5, 0.84, 1], axis=1)
    least, low, medians, high, most = quantiles
    # Draws that pile up on one value have no robust spread, so their range stands in, as ±3 sd.
    return medians, np.where(high > low, (high - low) / 2, (most - least) / 6)
