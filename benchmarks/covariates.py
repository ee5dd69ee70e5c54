"""A fit with covariates, beside gradient boosting on the same ones."""

from functools import partial

from common import against_target, best_if_short, chosen_sizes, seconds
from scenarios import COVARIATES, make_estimator, make_table
from sklearn.ensemble import HistGradientBoostingRegressor


def covariate_fit():
    for n in chosen_sizes([100_000]):
        X = make_table("covariates", n)
        ours = best_if_short(partial(make_estimator("covariates").fit, X))
        boosting = HistGradientBoostingRegressor(random_state=0)
        theirs = best_if_short(partial(boosting.fit, X[COVARIATES], X.x))
        work = (
            f"Fit with five covariates, N = {n:,} ({seconds(ours)}, "
            f"HistGradientBoostingRegressor {seconds(theirs)})"
        )
        yield against_target(work, ours / theirs, at_most=5)
