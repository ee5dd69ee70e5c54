"""The permutation null, against a slow obvious version and against shuffled labels."""

import pickle
import tracemalloc
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.feature_selection import f_classif

from skeb import NormalPrior, SelectLocalFdr
from skeb.exceptions import DataWarning


def selector(statistic="auto", **settings):
    # The marginal has no bearing on p-values and q-values, and this one is quick.
    usual = {"fdr": 0.1, "marginal": NormalPrior(), "random_state": 0}
    return SelectLocalFdr(statistic, null="permutation", **usual | settings)


def correlated(n_samples, n_features=200, effect=0.0, seed=0):
    """Two hidden factors move every feature, and the first tenth differ between the classes."""
    rng, y = np.random.default_rng(seed), np.arange(n_samples) % 2
    X = rng.normal(size=(n_samples, 2)) @ rng.normal(0, 0.7, (2, n_features))
    X += rng.normal(size=X.shape) + effect * np.outer(y, np.arange(n_features) < n_features / 10)
    return X, y


def halves(n_samples):
    """Every way to split the samples evenly, with the first in class 0."""
    rows = np.arange(n_samples)
    return [np.isin(rows, own) * 1 for own in combinations(rows[1:], n_samples // 2)]


def test_p_values_are_those_of_all_other_relabellings():
    X, y = correlated(10, effect=2)
    sizes = [np.abs(stats.ttest_ind(X[own == 1], X[own == 0]).statistic) for own in halves(10)]
    given = sizes.pop([(own == y).all() for own in halves(10)].index(True))
    exact = ((np.ravel(sizes) >= given[:, None]).sum(axis=1) + 1) / (np.size(sizes) + 1)
    found = selector("t").fit(X, y).pvalues_
    assert (found >= exact - 1e-12).all()
    assert_allclose(found, exact, rtol=0.03, atol=1e-4)
    assert_array_equal(selector("t", random_state=1).fit(X, y).pvalues_, found)


@pytest.mark.thorough
@pytest.mark.parametrize("statistic", ["t", "moderated"])
def test_at_most_a_tenth_of_all_labellings_select_anything(statistic):
    X, _ = correlated(8, 60)
    rng = np.random.default_rng(1)
    X += np.outer(rng.normal(size=8), rng.normal(0, 5, 60))
    selects = [selector(statistic).fit(X, y).get_support().any() for y in halves(8)]
    assert 0 < np.mean(selects) <= 0.1


@pytest.mark.parametrize("statistic", ["t", "welch", "f", "correlation", "moderated", f_classif])
def test_independent_normal_features_get_their_usual_p_values(statistic):
    X, y = np.random.default_rng(0).normal(size=(60, 200)), np.arange(60) % 2
    y = {"f": np.arange(60) % 3, "correlation": X[:, -1] + X[:, -2]}.get(statistic, y)
    X[:, :10] += 2 * y[:, None]
    if not callable(statistic):
        X[::5, ::2] = np.nan
    fit, usual = selector(statistic, marginal=None).fit(X, y), SelectLocalFdr(statistic).fit(X, y)
    assert_array_equal(fit.scores_, usual.scores_)
    assert_allclose(fit.pvalues_, usual.pvalues_, atol=0.015)
    assert fit.get_support()[:10].all() and fit.summary().notna().all().all()


def test_categories_alone_and_among_quantities():
    X, y = correlated(60, 60, effect=3)
    labels = pd.DataFrame(np.digitize(X, [-0.5, 0.5])).astype("category")
    for frame, used in [
        (labels, "chi2"),
        (pd.concat([labels[0], pd.DataFrame(X).iloc[:, 1:]], axis=1), "t+chi2"),
    ]:
        fit = selector(marginal=None).fit(frame, y)
        assert fit.statistic_ == used and fit.get_support()[:6].all()
        assert fit.get_support()[6:].sum() <= 3


def test_a_factor_that_follows_the_labels_by_chance_is_not_kept():
    X, y = correlated(40, 1000)
    factor = X @ np.linalg.svd(X, full_matrices=False)[2][0]
    shuffles = np.random.default_rng(0).permuted(np.tile(y, (500, 1)), axis=1)
    # One shuffle in seven follows the factor as closely as this.
    y = shuffles[np.argsort(np.abs(shuffles @ (factor - factor.mean())))[-70]]
    X += 3 * np.outer(factor / factor.std(), np.ones(1000))
    with pytest.warns(DataWarning, match="contradicts.*null='permutation'") as caught:
        assert SelectLocalFdr(fdr=0.1).fit(X, y).get_support().sum() > 100
    assert not any("mle" in str(warning.message) for warning in caught)
    for rule in (0.1, None):
        assert not selector(fdr=rule, marginal=None).fit(X, y).get_support().any()


@pytest.mark.thorough
def test_every_rule_of_selection():
    X, y = correlated(40, effect=2)
    by_local = selector(fdr=None, marginal=None).fit(X, y)
    assert_array_equal(by_local.get_support(), by_local.local_fdr_ <= 0.2)
    assert (
        by_local.get_support().sum() > 10 and by_local.qvalues_[by_local.get_support()].max() <= 0.1
    )
    best = np.argsort(-np.abs(by_local.scores_))[:5]
    assert set(selector(fdr=None, k=5).fit(X, y).get_support(indices=True)) == set(best)
    assert selector(min_features=3).fit(*correlated(40)).get_support().sum() >= 3
    assert 0 < selector(fdr=5e-4).fit(*correlated(40, 60, 9)).get_support().sum() <= 6
    with pytest.warns(UserWarning, match="Benjamini-Hochberg"):
        assert selector().fit(*correlated(40, 30, 9)).get_support()[:3].all()


def test_too_few_relabellings_are_reported():
    X, y = correlated(6, effect=20)
    assert selector().fit(X, y).get_support()[:20].all()
    with pytest.warns(DataWarning, match="only 10 distinct.*below 0.1.*null='theoretical'"):
        assert not selector(fdr=0.05).fit(X, y).get_support().any()


def test_a_seed_fixes_the_fit_for_any_order_and_storage():
    X, y = correlated(30, effect=1)
    X[np.abs(X) < 0.5], X[3, :9], X[:, -1] = 0, np.nan, 0
    fit, order = selector().fit(X, y), np.random.default_rng(0).permutation(30)
    assert_array_equal(selector().fit(sparse.csr_array(X[order]), y[order]).qvalues_, fit.qvalues_)
    assert_array_equal(pickle.loads(pickle.dumps(fit)).get_support(), fit.get_support())
    other = selector(random_state=np.random.default_rng(0)).fit(X, y).pvalues_
    assert 0 < np.abs(other - fit.pvalues_).max() < 0.05 and other[-1] == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::skeb.exceptions.DataWarning")
def test_rare_sparse_features_stay_sparse_and_are_not_kept():
    X = sparse.random(10_000, 10_000, 5e-4, "csr", random_state=np.random.default_rng(0)).ceil()
    y = np.arange(10_000) < 200
    tracemalloc.start()
    fit = selector().fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    usual = SelectLocalFdr(fdr=0.1).fit(X, y).get_support().sum()
    print(f"{peak / 1e6:.0f} MB; {fit.get_support().sum()} kept, and {usual} without permutation")
    assert peak < 2 * 10_000**2 and fit.get_support().sum() < usual / 20


@pytest.mark.slow
def test_shuffled_labels_on_expression_data_seldom_select_anything(data):
    rng, selects = np.random.default_rng(0), []
    for name, label in [("prostate", "label"), ("leukemia", "label"), ("vantveer", "Censoring")]:
        X = data(f"{name}_matrix.csv.gz").drop(columns="Time", errors="ignore")
        y = X.pop(label).to_numpy()
        assert selector().fit(X, y).get_support().sum() >= 40
        # Every tenth gene keeps the correlation, at a tenth of the time.
        fits = (
            selector(random_state=rng).fit(X.iloc[:, ::10], rng.permutation(y)) for _ in range(50)
        )
        selects.append(np.mean([fit.get_support().any() for fit in fits]))
    print(f"Share of shuffles that select anything: {np.round(selects, 2)}")
    assert np.mean(selects) <= 0.15
