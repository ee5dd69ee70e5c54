"""Regret, coverage and prediction, on whole panels of scenarios and on real data."""

import importlib

import numpy as np
import pandas as pd
import pytest
from scipy import linalg
from sklearn import impute

from skeb import MultivariateShrinker, TweedieShrinker
from skeb.exceptions import DataWarning
from skeb.families import Normal

pytestmark = pytest.mark.slow


def by_entry(size):
    return Normal(sd_column=list(range(size, 2 * size)))


def coverage(shrinker, X, truth):
    lower, upper = shrinker.posterior(X).interval()
    return np.mean((lower <= truth) & (truth <= upper))


def test_regret_is_far_below_that_of_the_better_peer(accuracy):
    panel = importlib.import_module("multivariate")
    peers = pd.read_csv(panel.__file__.replace(".py", "_peers.csv"), index_col="scenario")
    results = []
    for scenario in panel.SCENARIOS:
        for replicate in range(panel.REPLICATES):
            x, se, truth, bayes = scenario.draw(replicate)
            X = np.c_[x, se]
            shrinker = MultivariateShrinker(by_entry(x.shape[1])).fit(X)
            ratio = np.mean((shrinker.transform(X) - bayes) ** 2) / peers.loc[scenario.name].min()
            results.append((scenario.name, ratio, coverage(shrinker, X, truth)))
    table = pd.DataFrame(results, columns=["name", "ratio", "coverage"]).groupby("name").mean()
    print(table.round(3))
    assert np.exp(np.log(table.ratio).mean()) <= 0.25 and table.ratio.max() <= 1.2
    assert table.coverage.min() >= 0.93


@pytest.mark.parametrize("sd", [0.1, 0.2, 0.3])
def test_intervals_cover_effects_too_small_to_show(sd):
    found = []
    for rng in map(np.random.default_rng, range(4)):
        shared = rng.normal(0, 2, (1000, 1)) * (rng.random((1000, 1)) < 0.3)
        truth = rng.normal(shared, sd, (1000, 4))
        X = rng.normal(truth)
        found.append(coverage(MultivariateShrinker().fit(X), X, truth))
    print(np.round(found, 3))
    assert np.mean(found) >= 0.93


# No small mixture of normals has these shapes, and each column's own prior does.
SHAPES = {
    "two values": lambda normal: 4.0 * (normal > 0.8),
    "skewed": lambda normal: np.exp(1.2 * normal),
    "sparse": lambda normal: 6 * np.sign(normal) * np.maximum(np.abs(normal) - 1.3, 0),
}


@pytest.mark.filterwarnings("ignore::skeb.exceptions.DataWarning")
@pytest.mark.parametrize("correlation", [0.15, 0.5])
@pytest.mark.parametrize("shape", SHAPES)
def test_it_is_never_much_worse_than_each_column_alone(shape, correlation):
    rng = np.random.default_rng(0)
    normal = rng.multivariate_normal(np.zeros(8), correlation + (1 - correlation) * np.eye(8), 1500)
    truth = SHAPES[shape](normal)
    X = rng.normal(truth)
    joint, alone = (
        np.mean((kind().fit_transform(X) - truth) ** 2)
        for kind in (MultivariateShrinker, TweedieShrinker)
    )
    print(f"{joint / alone:.3f} times the error of each column alone")
    assert joint <= 1.03 * alone


@pytest.mark.filterwarnings("ignore::skeb.exceptions.DataWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("seed", [0, 1])
def test_it_predicts_hidden_tissues_better_than_an_imputer(data, seed):
    if "IterativeImputer" not in vars(impute):  # it is experimental before scikit-learn 1.10
        importlib.import_module("sklearn.experimental.enable_iterative_imputer")
    z = data("gtex_strong_z.csv").iloc[:, 1:].to_numpy()
    is_hidden = np.random.default_rng(seed).random(z.shape) < 0.1
    shown = np.where(is_hidden, np.nan, z)
    X = np.c_[shown, np.where(is_hidden, np.inf, 1)]
    ours, imputer, row_mean = (
        np.mean((guess - z)[is_hidden] ** 2)
        for guess in (
            MultivariateShrinker(by_entry(44)).fit_transform(X),
            impute.IterativeImputer(random_state=0).fit_transform(shown),
            np.nanmean(shown, axis=1, keepdims=True),
        )
    )
    print(f"skeb {ours:.3f}, IterativeImputer {imputer:.3f}, row means {row_mean:.3f}")
    assert ours < min(imputer, row_mean)


def test_one_missing_entry_does_not_spoil_a_wide_fit_with_correlated_noise():
    rng = np.random.default_rng(0)
    correlation = linalg.toeplitz(0.5 ** np.arange(30))
    truth = rng.normal(size=(1500, 3)) @ rng.normal(size=(3, 30)) * (rng.random((1500, 1)) < 0.4)
    X, errors = truth + rng.multivariate_normal(np.zeros(30), correlation, 1500), []
    for first in X[0, 0], np.nan:
        X[0, 0] = first
        found = MultivariateShrinker(noise_correlation=correlation).fit_transform(X)
        errors.append(np.nanmean((found - truth) ** 2))
    assert errors[1] == pytest.approx(errors[0], rel=0.01)


def test_a_slight_correlation_of_many_columns_is_noticed():
    rng = np.random.default_rng(0)
    truth = rng.normal(0, 2, (3000, 1)) * (rng.random((3000, 1)) < 0.1)
    X = truth + rng.multivariate_normal(np.zeros(20), 0.05 + 0.95 * np.eye(20), 3000)
    with pytest.warns(DataWarning, match="probably correlated"):
        MultivariateShrinker().fit(X)
