"""Store a fit of every estimator, with its results, as the test of one pickle format.

Usage: python tools/store_pickles.py FORMAT [PATTERN]

FORMAT is a number, with a letter after it if the format only adds to that number's fields.

It writes two files, unless they exist. The short one has a transform and an interval for each fit.
The full one adds every family, large fits, posteriors, displays and files written by joblib, with
the answers of their public methods. PATTERN keeps it to the objects whose names match, which is
enough for a format that changes only a few. If no estimator matches, the short file is left out.

Run it under the oldest supported dependencies, whose pickles the newer ones can read.
"""

import gzip
import io
import lzma
import pickle
import re
import sys
from contextlib import suppress
from functools import reduce
from importlib import import_module
from operator import attrgetter, methodcaller
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from sklearn.base import clone

import skeb
from skeb import plotting
from skeb.families import Binomial, ChiSquared, Gamma, Normal, Poisson
from skeb.plotting._misfit import compare

PATTERN = "".join(sys.argv[2:])
TESTS = Path(__file__).parents[1] / "tests/robustness"
sys.path.append(str(TESTS))
OwnFamily = import_module("stored_family").OwnFamily
MeanByHalves = import_module("stored_regressor").MeanByHalves

rng = np.random.default_rng(0)
covariate, sizes = rng.integers(2, size=(300, 1)) * 1.0, rng.integers(5, 20, (300, 1)) * 1.0
z = rng.normal(0, np.where(rng.random((300, 1)) < 0.9, 1, 3))
counts = rng.binomial(sizes.astype(int), rng.beta(2, 5, (300, 1))) * 1.0
shifted, wide = np.c_[z + 2 * covariate, covariate], rng.normal(size=(60, 80))
simple = skeb.NormalPrior()
errors = np.where(np.arange(300)[:, None] % 3, 1e-9, 1.0)
days = pd.DataFrame({"x": shifted[:, 0], "day": covariate[:, 0].astype(int).astype("M8[D]")})

CASES = [
    (skeb.AveragedPrior(Poisson(exposure_column=1)), np.c_[counts, sizes]),
    (skeb.AveragedPrior(Normal(sd_column=1)), np.c_[3 * z * errors, errors]),
    (skeb.AveragedPrior(Gamma(2)), np.r_[[[0.0]], rng.gamma(2, np.exp(z / 2))]),
    (skeb.BootstrapPrior(simple, n_boot=5, random_state=0), z),
    (skeb.ChiSquaredTweedie(1), z**2),
    (skeb.CovariateShrinker(marginal=simple), shifted),
    (skeb.GModelPrior(Binomial(trials_column=1), df="cv"), np.c_[counts, sizes]),
    (skeb.InteractionScreen(min_interactions=2), wide[:, :12]),
    (skeb.LindseyDensity(), z),
    (skeb.LindseyDensity(df="cv"), z),
    (skeb.LocalFdr("mle", skeb.LindseyDensity()), z),
    (skeb.LocalLinearDensity(), z),
    (skeb.MultivariateShrinker(), 2 * z + wide.reshape(-1, 2)[:300]),
    (skeb.NPMLEPrior(Gamma(2), smoothing=0.5), np.exp(z / 2)),
    (skeb.NormalPrior(Normal(sd_column=1)), np.c_[z, sizes / 10]),
    (skeb.NPMLEPrior(), rng.normal(0, 2, (30_000, 1))),
    (skeb.OptOutShrinker(simple), z),
    (skeb.PosteriorScores(), wide),
    (skeb.RelevanceShrinker(marginal=simple), shifted),
    (skeb.ScaleMixturePrior(), z),
    (skeb.ScoreMatchingDerivative(), z),
    (skeb.SelectLocalFdr(k=3, marginal=simple), wide),
    (skeb.ShrinkageEncoder(), np.c_[sizes, np.arange(300) % 14]),
    (skeb.SiblingShrinker(marginal=simple), shifted),
    (skeb.SiblingShrinker("day", marginal=simple), days),
    (skeb.SiblingShrinker(window=0.5, marginal=simple), np.c_[z + sizes, sizes]),
    (skeb.SkewedTweedie(0.1), z),
    (skeb.TweedieShrinker(skeb.LindseyDensity(), monotone=True), z),
    (skeb.VariableVarianceTweedie(t_df=20), z),
]

ON_ROWS = [
    "transform",
    "score",
    "score_samples",
    "information",
    "log_density_derivative",
    "expectation",
    "trend",
    "opt_out_probability",
    "stable_estimate",
    "pvalues",
    "qvalues",
    "tail_fdr",
    "benjamini_hochberg",
    "posterior_significance",
]
POSTERIORS = ("posterior", "natural_posterior", "nonnull_posterior")
OF_POSTERIOR = [
    *map(methodcaller, ("mean", "std", "skewness", "lfsr", "interval")),
    methodcaller("cdf", 0.4),
    methodcaller("interval", 0.9, "widened"),
]
COMPOUND = methodcaller("interval", 0.9, "compound")  # slow to answer, so asked of small fits only


def tables(n_cases):
    """Return a family and a table for each kind of noise, common and by case."""
    means = np.where(rng.random(n_cases) < 0.8, 0, rng.normal(1, 3, n_cases))
    rates, size = rng.beta(2, 5, n_cases), rng.integers(1, 5, n_cases)
    return [
        (Normal(2), np.c_[rng.normal(means, 2)]),
        (Normal(sd_column=1), np.c_[rng.normal(means, size / 2), size / 2]),
        (Poisson(), np.c_[rng.poisson(9 * rates)]),
        (Poisson(1), np.c_[rng.poisson(9 * rates * size), size]),
        (Poisson(support=(1, None)), np.c_[1 + rng.poisson(9 * rates)]),
        (Binomial(20), np.c_[rng.binomial(20, rates)]),
        (Binomial(trials_column=1), np.c_[rng.binomial(5 * size, rates), 5 * size]),
        (Gamma(3), np.c_[rng.gamma(3, rates)]),
        (ChiSquared(3), np.c_[rng.noncentral_chisquare(3, means**2)]),
    ]


def further_cases(n_cases):
    """Return every family and every estimator, each with a table of that many cases."""
    cases = [(skeb.TweedieShrinker(family=family), X) for family, X in tables(n_cases)]
    dose = rng.integers(4, size=n_cases) / 3
    z = np.c_[rng.normal(0, np.where(rng.random(n_cases) < 0.9, 1, 3))]
    sloping, fanning = np.c_[z[:, 0] + 4 * dose, dose], np.c_[z[:, 0] * (1 + 3 * dose), dose]
    features = rng.normal(size=(12, n_cases))
    return [
        *cases,
        *((estimator, z) for estimator, X in CASES if X.shape == (300, 1) and X.min() < 0),
        (skeb.AveragedPrior(priors=[simple, skeb.GModelPrior()]), z),
        (skeb.ChiSquaredTweedie(1, skeb.LindseyDensity()), z**2),
        (skeb.CovariateShrinker(marginal=simple), sloping.round(1)),
        (skeb.GModelPrior(atom=0), z),
        (skeb.LindseyDensity(family=Gamma(2)), np.exp(z / 2)),
        (skeb.LindseyDensity(family=Poisson()), np.rint(z**2)),
        (skeb.LocalFdr(), z),
        (skeb.LocalFdr(family=ChiSquared(1)), z**2),
        (skeb.NormalPrior(Normal(sd_column=1)), np.c_[z, np.exp(dose + z[::-1, 0] / 50)]),
        (skeb.NPMLEPrior(), z),
        (skeb.PosteriorScores("probit"), features.T),
        (skeb.RelevanceShrinker(marginal=simple), fanning),
        (skeb.SelectLocalFdr(k=3, marginal=simple), features.round()),
        (skeb.SiblingShrinker(window=0.4, marginal=simple), sloping),
    ]


def other_cases():
    """Return fits to few cases, to awkward ones and to frames."""
    X = pd.DataFrame({"x": shifted[:, 0], "se": sizes[:, 0] / 10, "dose": covariate[:, 0]})
    X.iloc[1, 0], X.iloc[2, 1], X.iloc[3, 1], X.iloc[4, 0] = np.nan, 0, np.inf, 500
    noise = Normal(sd_column="se")
    return [
        *((skeb.AveragedPrior(family), X) for family, X in tables(12)),
        (skeb.CovariateShrinker("dose", marginal=simple, family=noise), X),
        (skeb.SiblingShrinker("dose", marginal=simple, family=noise), X),
        (skeb.TweedieShrinker(family=noise), X[["x", "se"]]),
        (skeb.SiblingShrinker("day", marginal=simple), days),
        (skeb.LindseyDensity(), np.c_[z, z[::-1] + 1][:12]),
        (skeb.InteractionScreen(min_interactions=2), wide[:, :12]),
        (skeb.InteractionScreen(min_interactions=2), rng.normal(size=(24, 210))),
        (skeb.TweedieShrinker(family=OwnFamily()), z),
        (skeb.TweedieShrinker(family=OwnFamily("poisson")), counts),
    ]


def varying_cases():
    """Return fits whose priors follow the noise or the covariates. Only these have 1200 rows."""
    n_cases = 1200
    dose, se = rng.random(n_cases), np.exp(rng.uniform(-1, 1, n_cases))
    test, trials = rng.integers(300, size=n_cases), np.ceil(60 / se**2)
    X = pd.DataFrame({"dose": dose, "site": rng.choice(["east", "west"], n_cases)})
    X["day"], X["test"] = np.floor(400 * dose).astype(int).astype("M8[D]"), test.astype(str)
    X.loc[::7, "dose"] = np.nan
    is_real = rng.random(n_cases) < dose * np.where(X.site == "east", 1, 0.3)
    sparse = X[["dose", "site"]].assign(x=rng.normal(is_real * (3 + 3 * (dose > 0.7))))
    sloping = X[["dose"]].assign(x=rng.normal(5 * dose))
    grouped = X[["day", "test"]].assign(x=rng.normal(rng.normal(0, 2, 300)[test] + 4 * dose))
    wins = rng.binomial(trials.astype(int), 0.2 + 0.1 * se)
    noise, noisy = Normal(sd_column=1), rng.normal(size=n_cases)
    return [
        (skeb.AveragedPrior(noise), np.c_[rng.normal(3 * is_real * se * noisy, se), se]),
        *(
            (skeb.AveragedPrior(noise), np.c_[rng.normal(se**power * noisy, se), se])
            for power in (0.1, 0.2, 0.3)
        ),
        (skeb.AveragedPrior(noise, by_noise=False), np.c_[3 * se * noisy, se]),
        (skeb.TweedieShrinker(family=Binomial(trials_column=1)), np.c_[wins, trials]),
        (skeb.CovariateShrinker(["dose", "site"]), sparse),
        (skeb.CovariateShrinker(["day", "test"]), grouped),
        (skeb.CovariateShrinker("dose", marginal=skeb.LindseyDensity()), sloping),
        (skeb.CovariateShrinker("dose", MeanByHalves()), sloping),
        (skeb.CovariateShrinker(family=Poisson()), np.c_[rng.poisson(np.exp(3 * dose)), dose]),
        (skeb.LocalFdr(covariates=["dose", "site"]), sparse),
        (skeb.LocalFdr(side="right"), sparse[["x"]]),
    ]


def rough_cases():
    """Return fits to estimated errors, filtered lists, unequal shapes, small samples and labels."""

    def estimated(variances, df):
        effects = rng.normal(0, 2, len(variances)) * (rng.random(len(variances)) < 0.5)
        errors = np.sqrt(variances * rng.chisquare(df, len(variances)) / df)
        return np.c_[rng.normal(effects, np.sqrt(variances)), errors]

    dose, df, se = rng.random(900), rng.integers(2, 30, 900), np.exp(rng.uniform(-1, 1, 900))
    common, by_case = Normal(sd_column=1, sd_df=4), Normal(sd_column=1, sd_df_column=2)
    trend = np.c_[estimated(np.exp(3 * dose - 2), 4), dose]
    z_values, variances = rng.normal(0, 2.5, 900), np.r_[0, rng.gamma(df / 2, 2 * se / df)[1:]]
    winners = np.c_[z_values * se, se][np.abs(z_values) > 1.96]
    labels = pd.DataFrame({"site": np.where(np.arange(60) % 4, ["a", "b", "c"] * 20, None)})
    return [
        (skeb.AveragedPrior(common), estimated(np.where(dose < 0.3, 25.0, 1.0), 4)),
        (skeb.AveragedPrior(by_case), np.c_[estimated(9 / df, df), df]),
        (skeb.AveragedPrior(Normal(sd_df=3)), z),
        (skeb.NormalPrior(common), estimated(4 / rng.chisquare(4, 21_000), 4)),
        (skeb.CovariateShrinker(2, family=common), trend),
        (skeb.TweedieShrinker(family=Normal(sd_column=1, z_cutoff=1.96)), winners),
        (skeb.GModelPrior(Normal(z_cutoff=(-np.inf, 1.64))), np.c_[z_values[z_values > 1.64]]),
        (skeb.AveragedPrior(Gamma(shape_column=1)), np.c_[variances, df / 2]),
        (skeb.SelectLocalFdr("moderated", k=3, marginal=simple), wide[:6]),
        (skeb.SelectLocalFdr(k=3, null="permutation", random_state=0), wide),
        (skeb.ShrinkageEncoder(target_type="multiclass"), labels),
    ]


def joint_cases():
    """Return fits to whole rows: a block, a blend with lone columns, and every kind of pattern."""
    n_cases, by_entry = 900, Normal(sd_column=[4, 5, 6, 7])
    shared = rng.normal(0, 3, (n_cases, 1)) * (rng.random((n_cases, 1)) < 0.5)
    sparse = rng.normal(0, 4, (n_cases, 4)) * (rng.random((n_cases, 4)) < 0.1)
    se = np.exp(rng.uniform(-1, 1, (n_cases, 4)))
    stretched = np.c_[rng.normal(shared + sparse) * se, se]
    stretched[1, 0], stretched[2, 5], stretched[3, 6] = np.nan, np.inf, 0
    skipping = rng.normal(shared * (rng.random((n_cases, 6)) < 0.6))
    clusters = rng.normal(rng.normal(0, 4, (3, 2))[rng.integers(3, size=n_cases)])
    noise = rng.normal(size=(n_cases, 3)) + rng.normal(size=(n_cases, 1))
    return [
        (skeb.MultivariateShrinker(by_entry), stretched),
        (skeb.MultivariateShrinker(), skipping),
        (skeb.MultivariateShrinker(), np.c_[clusters, rng.normal(sparse[:, :3])]),
        (skeb.MultivariateShrinker(noise_correlation="estimate"), shared + noise / 2**0.5),
    ]


def tabulated_cases():
    """Return fits to a few thousand cases, whose tables differ in depth from place to place."""
    n_cases = 4000
    size, effects = rng.lognormal(0, 0.7, n_cases), rng.normal(0, 3, n_cases)
    effects *= rng.random(n_cases) < 0.3
    trials, rates = np.ceil(400 * size), rng.beta(2, 5, n_cases)
    tables = [
        (Normal(), np.c_[rng.normal(effects)]),
        (Normal(sd_column=1), np.c_[rng.normal(effects, size), size]),
        (Poisson(1), np.c_[rng.poisson(5 * rates * size), size]),
        (Binomial(trials_column=1), np.c_[rng.binomial(trials.astype(int), rates), trials]),
    ]
    return [(skeb.TweedieShrinker(family=family), X) for family, X in tables]


def fitted(cases):
    for estimator, X in cases:
        yield clone(estimator).fit(X, np.arange(len(X)) % 2), X


def short_records():
    records = {}
    for estimator, X in fitted(CASES):
        rows = X[:4].copy()
        has_posterior = hasattr(estimator, "posterior")
        intervals = estimator.posterior(rows).interval() if has_posterior else None
        stored = pickle.dumps(estimator, 4)
        records[repr(estimator)] = (stored, rows, estimator.transform(rows), intervals)
    return records


def attribute_questions(item, prefix=""):
    for name, value in vars(item).items():
        if name.startswith("_"):
            continue
        if hasattr(value, "get_params"):
            yield from attribute_questions(value, f"{prefix}{name}.")
        elif name not in ("priors", "cv_results_"):
            yield [attrgetter(prefix + name)]


def method_questions(estimator, rows):
    yield [methodcaller("get_feature_names_out")]
    yield from ([methodcaller(name, rows)] for name in ON_ROWS if hasattr(estimator, name))
    for name in POSTERIORS:
        if hasattr(estimator, name):
            yield [methodcaller(name, rows), methodcaller("interval")]
    if hasattr(estimator, "prior_summary"):
        yield [methodcaller("prior_summary", rows), np.asarray]
    if isinstance(estimator, skeb.InteractionScreen):
        yield [methodcaller("summary"), methodcaller("select_dtypes", "number"), np.asarray]


def record(item, questions, rows=None, compress=0):
    """Return an object as pickle and joblib write it, rows for it, and questions with answers.

    A question is a list of steps, each of which is called on the result of the one before.
    """
    file, answers = io.BytesIO(), []
    joblib.dump(item, file, compress, 4)
    for steps in questions:
        with suppress(ValueError):  # not every family has every kind of posterior and interval
            answers.append((steps, reduce(lambda result, step: step(result), steps, item)))
    return pickle.dumps(item, 4), file.getvalue(), rows, answers


def full_records():
    records = {}
    cases = further_cases(300) + further_cases(21_000) + other_cases() + varying_cases()
    cases += rough_cases() + joint_cases() + tabulated_cases()
    for place, (estimator, X) in enumerate(fitted(cases)):
        name, rows = f"{estimator!r} on {X.shape}, fit {place}", X[:6].copy()
        questions = [*attribute_questions(estimator), *method_questions(estimator, rows)]
        records[name] = record(estimator, questions, rows, compress=3 * (len(X) < 20))
        for method in POSTERIORS:
            with suppress(AttributeError, ValueError):
                posterior = getattr(estimator, method)(rows)
                steps = [*OF_POSTERIOR, COMPOUND] if len(X) < 5000 else OF_POSTERIOR
                records[f"{method} of {name}"] = record(posterior, [[step] for step in steps])
    grid, table = np.linspace(0, 1, 5), skeb.shrink(z[:, 0])[:5]
    simple_summary = clone(simple).fit(z).prior_summary(z[:5])
    for item in (
        *(family for family, _ in tables(1)),
        *(estimator for estimator, _ in CASES),
        plotting.CalibrationDisplay(*compare(z[:60, 0], np.arange(60.0))),
        plotting.CovarianceDisplay(pd.DataFrame(np.eye(2)), [np.arange(2)]),
        plotting.IntervalDisplay(table),
        plotting.LocalFdrDisplay(grid, grid[1:], grid, grid, grid),
        plotting.MarginalDisplay(grid, grid[1:], grid, grid),
        plotting.PriorDisplay(grid, grid, grid),
        plotting.PriorSummaryDisplay(simple_summary),
        plotting.RegretDisplay(pd.DataFrame({"df": grid}), grid, grid),
        plotting.ShrinkageDisplay(table),
    ):
        name = repr(item) if hasattr(item, "get_params") else type(item).__name__
        records[name] = record(item, attribute_questions(item))
    return {name: records[name] for name in records if re.search(PATTERN, name)}


def store(path, make_records, compress):
    if path.exists():
        print(f"{path} exists, and a stored format is never rewritten.")
    else:
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(compress(pickle.dumps(make_records(), 4)))


name = "format_" + re.sub(r"\d+", lambda number: number[0].zfill(3), sys.argv[1])
folder = TESTS / "pickles"
if any(re.search(PATTERN, repr(estimator)) for estimator, _ in CASES):
    store(folder / f"{name}.pkl.gz", short_records, lambda data: gzip.compress(data, mtime=0))
store(folder / f"full/{name}.pkl.xz", full_records, lzma.compress)
