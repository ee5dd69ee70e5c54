"""Efron (2019), Bayes, oracle Bayes and empirical Bayes."""

import numpy as np
from joblib import Parallel, delayed
from report import heading, numbers, public_data, table
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

import skeb
from skeb.datasets import load_butterflies, make_gamnormal, make_two_towers
from skeb.families import Poisson
from skeb.metrics import oracle_risk, true_regret
from skeb.priors import expected_new_species, good_toulmin

GAMNORMAL_GRID = np.linspace(0, 7, 36)


def tables_1_and_2():
    for name, make, df, grid, printed in [
        (
            "Two towers",
            make_two_towers,
            7,
            np.linspace(-3, 4, 36),
            ["0.563", "0.0184, 0.0082", "0.0119, 0.0064"],
        ),
        (
            "Gamnormal",
            make_gamnormal,
            5,
            GAMNORMAL_GRID,
            ["0.489", "0.0068, 0.0036", "0.0060, 0.0032"],
        ),
    ]:
        regrets = []
        for seed in range(100):
            X, means = make(random_state=seed)
            fits = [skeb.LindseyDensity(df).fit(X), skeb.GModelPrior(df=df, grid=grid).fit(X)]
            regrets.append([[true_regret(fit, means), fit.regret_[0]] for fit in fits])
        true, formula = np.mean(regrets, axis=0).T
        yield f"{name}, oracle risk", printed[0], numbers([oracle_risk(means)], 3)
        yield f"{name}, true regret of f- and g-model", printed[1], numbers(true, 4)
        yield f"{name}, their formula regrets", printed[2], numbers(formula, 4)


def butterflies():
    (counts, n_species), family = load_butterflies(), Poisson(support=(1, 24))
    density = skeb.LindseyDensity(family=family).fit(counts, sample_weight=n_species)
    yield "Butterflies, Lindsey's deviance", "12.2", numbers(density.deviance_)
    prior = skeb.GModelPrior(family, penalty=0.1, grid=np.exp(np.linspace(-3, 4, 36)))
    log_rate = prior.fit(counts, sample_weight=n_species).expectation(counts[1::4], np.log)
    yield (
        "Table 5, log rate",
        "0.40, 1.74, 2.27, 2.59, 2.84, 3.05",
        numbers(log_rate.estimate[:, 0]),
    )
    yield (
        "Table 5, its rmse",
        "0.078, 0.033, 0.024, 0.019, 0.024, 0.058",
        numbers(log_rate.rmse[:, 0], 3),
    )
    for name, printed, new in [
        ("New species in a year", "47.6 ± 4.4", expected_new_species(prior, 0.5)),
        ("The same by Good and Toulmin", "45.2 ± 9.3", good_toulmin(counts, 0.5, n_species)),
    ]:
        yield name, printed, f"{new.estimate:.1f} ± {new.se:.1f}"


def spread(prior):
    through = np.cumsum(prior.weights_[0]) - prior.weights_[0] / 2
    levels = np.array([0.9, 0.8, 0.7, 0.6])
    return np.mean(
        np.subtract(*(np.interp(q, through, prior.support_[0]) for q in (levels, 1 - levels)))
    )


def spread_ratio(n, seed):
    X, prior = make_gamnormal(random_state=seed)[0][:n], skeb.GModelPrior(grid=GAMNORMAL_GRID)
    return spread(skeb.BootstrapPrior(prior, random_state=seed).fit(X)) / spread(prior.fit(X))


def table_6():
    sizes = [15, 25, 50, 100, 200, 400, 800, 1600, 3200]
    ratios = [np.mean(Parallel(-1)(delayed(spread_ratio)(n, s) for s in range(10))) for n in sizes]
    printed = "1.55, 1.45, 1.27, 1.11, 1.06, 1.04, 0.96, 0.97, 0.96"
    yield "Table 6, N = 15 to 3200", printed, numbers(ratios)


def real_data():
    X = public_data("dti.csv")[["Zscore", "x"]].to_numpy(copy=True)
    spline = make_pipeline(SplineTransformer(n_knots=11), LinearRegression()).fit(X[:, 1:], X[:, 0])
    yield "DTI, trend at 60", "0.70", numbers(spline.predict([[60]]))
    X[:, 0] -= spline.predict(X[:, 1:])
    prior = skeb.GModelPrior(grid=np.linspace(-3, 3, 31))
    means = [
        skeb.SiblingShrinker(1, w, prior).fit(X).transform([[2.3, 60]])[0, 0]
        for w in (99, 20, 10, 5, None)
    ]
    yield "Table 8, first row", "0.557, 0.735, 1.15, 1.40, 1.32", numbers(means)
    fdr = skeb.LocalFdr(marginal=prior.set_params(atom=0))
    n_found = (fdr.fit_transform(public_data("prostate_z.csv") / 1.06) <= 0.2).sum()
    yield "Prostate, atom and genes found", "0.942, 22", f"{fdr.pi0_[0]:.3f}, {n_found}"


def sections():
    yield heading("Efron (2019): oracle Bayes")
    yield table(
        ["Figure", "Paper", "skeb"], [*tables_1_and_2(), *butterflies(), *table_6(), *real_data()]
    )
    yield """\
The true means here are evenly spaced quantiles, where the paper's were drawn once. Lindsey's bins
cover each sample's range, and its gamnormal regrets are about half the paper's, which used fixed
and wider bins. The g-model's penalty bites harder on a finer grid, so its figures depend on the
grid's step, here 0.2 as in the paper's Remark E.

The paper does not give the formula behind its ±4.4, and skeb's is the delta method's. Its ±9.3 does
not come from the Poisson variance of Good and Toulmin's sum.

Table 6 is one sample in the paper and the mean of ten here, with 200 replicates each. The DTI trend
is a regression spline with 13 degrees of freedom, in place of the paper's smoothing spline. The
opt-out example rests on 50 unpublished draws, so it is tested against its equations instead.
"""
