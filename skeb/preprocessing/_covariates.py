"""Turn covariates of rows into covariates of groups, and let the groups' prior follow them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from skeb._core.reading.covariates import GROUPS, Encoding, report_empty
from skeb._core.reading.table import read_table
from skeb._numerics.arrays import Array
from skeb._numerics.limits import FEW_CASES
from skeb._warnings import silenced, warn
from skeb.exceptions import DataWarning, FallbackWarning
from skeb.families import Normal
from skeb.preprocessing._one_way import OneWay
from skeb.preprocessing._rows import Rows, group_rows
from skeb.priors import NormalPrior
from skeb.shrinkage import CovariateShrinker

# The correlation with the noise of the groups' means that an averaged covariate may have. It then
# explains a hundredth of that noise.
_MOST_LUCK = 0.1

# No group's prior variance is further than this factor from the typical one.
_WIDEST = 100.0


def by_group(covariates: pd.DataFrame, rows: Rows, labels: pd.Index) -> pd.DataFrame:
    """Return the usable covariates with a row a group, as floats or as categories."""
    table, places = read_table(covariates), range(covariates.shape[1])
    encoding = Encoding.learn(covariates, table, places)
    columns = encoding.encode(covariates, table, places)
    report_empty(table, places, columns)
    kept = {}
    for name, kind, column in zip(covariates, encoding.kinds, columns, strict=True):
        if np.isinf(column).any():
            raise ValueError(
                f"The covariate {name!r} is infinite at index "
                f"{covariates.index[np.isinf(column).argmax()]}. Use NaN for what is missing."
            )
        own = pd.Series(column).groupby(rows.codes).agg(["min", "max", "mean"])
        varies = (own["min"] < own["max"]).to_numpy()
        if not varies.any():
            kept[name] = own["min"].astype("category") if kind == GROUPS else own["min"]
        elif kind != GROUPS and not _shares_luck(column, rows):
            kept[name] = own["mean"]
        else:
            _report_varying(name, labels[[varies.argmax()]].tolist()[0], kind == GROUPS)
    return pd.DataFrame({name: own for name, own in kept.items() if own.nunique() > 1})


def _shares_luck(column: Array, rows: Rows) -> bool:
    """Say whether a covariate's group means move with the noise in the values' group means."""
    present = ~np.isnan(column)
    x = group_rows(column[present], rows.codes[present], len(rows.sizes))[0]
    y = x.like(rows.values[present])
    products = x.residuals * y.residuals
    # Two standard errors are put down to chance.
    covariance = (abs(products.sum()) - 2 * np.linalg.norm(products)) / x.df
    limit = _MOST_LUCK * x.means.std() * np.sqrt(y.pooled_variance / np.mean(1 / x.sizes))
    return bool(covariance > limit)


def _report_varying(name: str, label: object, is_group: bool) -> None:
    if is_group:
        cause = "so it does not describe the group"
        remedy = "Give each group one label, or add the column to groups to split them by it"
    else:
        cause = "and the values vary with it, so its mean would teach the prior each group's luck"
        remedy = "Give what is known of the group apart from these rows, such as last year's mean"
    warn(
        f"The covariate {name!r} varies within groups such as {label!r}, {cause}. It is left out. "
        f"{remedy}."
    )


def follow_covariates(covariates: pd.DataFrame, model: OneWay) -> OneWay:
    """Add the location that the covariates imply as a term, and their scale as the prior's."""
    if len(covariates) <= FEW_CASES:
        # Too few for the search, which knows curves and steps, but enough for a clear line.
        terms = pd.get_dummies(covariates, dtype=float)
        columns = terms.fillna(terms.mean()).to_numpy().T
        return replace(model, candidates=(*columns, *model.candidates))
    X = covariates.set_axis(range(3, 3 + covariates.shape[1]), axis=1)
    # Groups of one show no noise. Half their variance is the middle of what it could be.
    variance = model.squares / model.df if model.squares else model.means.var() / 2
    errors = np.sqrt(variance / model.sizes)
    # The size is given too, so that no covariate is credited with its effect.
    X = pd.concat([pd.DataFrame(np.c_[model.means, errors, model.candidates[0]]), X], axis=1)
    shrinker = CovariateShrinker(list(X)[2:], marginal=NormalPrior(), family=Normal(sd_column=1))
    # Those warnings are about errors that a user states. These were worked out from the rows.
    with silenced((DataWarning, FallbackWarning)):
        prior = shrinker.fit(X).prior_summary(X)
    scales = np.clip((prior.scale / prior.scale.median()).to_numpy() ** 2, 1 / _WIDEST, _WIDEST)
    return replace(model.with_term(prior.location.to_numpy()), scales=scales)
