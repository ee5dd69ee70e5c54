import tracemalloc
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.linear_model import LassoCV, LinearRegression
from sklearn.pipeline import make_pipeline

from skeb import InteractionScreen
from skeb.datasets import make_xor
from skeb.exceptions import DataWarning
from skeb.feature_selection import _search

RAW = {"drop_free_riders": False, "drop_overlaps": False}


def slow_q(X, y, features):
    cells = X[:, features] @ 2 ** np.arange(len(features))
    groups = [y[cells == cell] for cell in np.unique(cells)]
    return sum(len(g) * (g.mean() - y.mean()) ** 2 for g in groups) / y.var(ddof=1), len(groups) - 1


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("order", [2, 3])
def test_the_search_matches_a_loop_and_benjamini_hochberg(order, compiled, monkeypatch):
    if compiled:
        pytest.importorskip("numba")
        monkeypatch.setattr(_search, "_MIN_COMPILED_TESTS", 0)
    monkeypatch.setattr(_search, "_TILE", 6)
    X, y = make_xor(200, 17, random_state=0)
    X[:, 8], X[:, 9] = X[:, 0], X[:, 9] * X[:, 10]  # these leave cells empty
    sets = list(combinations(range(17), order))
    q, df = np.transpose([slow_q(X, y, features) for features in sets])
    p = stats.chi2.sf(q, df)
    selected = np.flatnonzero(stats.false_discovery_control(p) <= 0.3)
    screen = InteractionScreen(order, 0.3, max_candidates=len(sets) // 5, **RAW).fit(X, y)
    assert screen.n_tests_ == len(sets) and screen.n_significant_ == len(selected) > 1
    table = screen.summary().set_index("features")
    assert table.p_value.is_monotonic_increasing
    assert_allclose(
        table.loc[[sets[i] for i in selected], ["score", "null_df"]], np.c_[q, df][selected]
    )

    histogram, _ = _search.search(
        X.T.astype(np.uint8), stats.zscore(y, ddof=1), _search.Plan(order, 1, 0.01), None, False
    )
    assert_array_equal(histogram.sum(axis=1), np.bincount(df.astype(int), minlength=2**order))
    assert histogram.sum(axis=0) @ _search.bin_edges(histogram)[1:] == pytest.approx(
        q.sum(), rel=0.015
    )


def test_pruning_effects_and_names():
    X, y = make_xor(2000, 20, random_state=0)
    frame = pd.DataFrame(
        np.c_[np.ones(2000), X + np.random.default_rng(0).random(X.shape) / 2]
    ).add_prefix("g")
    assert len(InteractionScreen(3, **RAW).fit(X, y).interactions_) > 18
    disjoint = InteractionScreen(3, drop_free_riders=False).fit(X, y).interactions_
    assert len(set().union(*disjoint)) == 3 * len(disjoint)
    screen = InteractionScreen(3).fit(frame, y)
    assert sorted(screen.get_feature_names_out()) == ["g1:g2", "g3:g4:g5"]
    table = InteractionScreen(3).fit(X, y).summary(0.99)
    assert_allclose(table.effect_size, 2000 / 8, rtol=0.15)
    assert ((table.lower < table.effect_size) & (table.effect_size < table.upper)).all()


def test_transform_is_the_training_cell_mean():
    X, y = make_xor(1000, 8, random_state=0)
    expected = pd.Series(y).groupby([X[:, 0], X[:, 1]]).transform("mean") - y.mean()
    assert_allclose(InteractionScreen().fit_transform(X, y)[:, 0], expected)


def test_n_jobs_changes_nothing_and_progress_is_shown(capsys):
    X, y = make_xor(400, 170, random_state=0)
    one, two = (InteractionScreen(3, n_jobs=jobs, verbose=True, **RAW).fit(X, y) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one.summary(), two.summary())
    assert "Interaction search: 100%" in capsys.readouterr().err


@pytest.mark.thorough
def test_memory_does_not_grow_with_the_number_of_triplets():
    peaks = []
    for n_features in (200, 450):
        X, y = make_xor(60, n_features, random_state=0)
        tracemalloc.start()
        InteractionScreen(3, max_candidates=1000).fit(X, y)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_noise_keeps_nothing_unless_asked():
    X, y = make_xor(200, 20, random_state=0)
    with pytest.warns(DataWarning, match="min_interactions"):
        assert InteractionScreen(fdr=0.001).fit_transform(X[:, 5:], y).shape == (200, 0)
    assert InteractionScreen(fdr=0.001, min_interactions=2).fit_transform(X[:, 5:], y).shape == (
        200,
        2,
    )


def test_a_huge_search_is_refused():
    with pytest.raises(ValueError, match=r"1,333,133,340,000.*max_tests"):
        InteractionScreen(3).fit(np.zeros((4, 20_000)), [0, 1, 0, 1])


@pytest.mark.slow
def test_du_and_hus_xor_model():
    new_X, new_y = make_xor(5000, random_state=1000)
    found, screened, lasso = [], [], []
    for seed in range(100):
        X, y = make_xor(random_state=seed)
        model = make_pipeline(InteractionScreen(3, min_interactions=1), LinearRegression()).fit(
            X, y
        )
        found.append({(0, 1), (2, 3, 4)} <= set(model[0].interactions_))
        screened.append(model.score(new_X, new_y))
        if seed < 10:
            lasso.append(LassoCV().fit(X, y).score(new_X, new_y))
    print(f"both found {sum(found)}; R² {np.mean(screened):.3f}; lasso {np.mean(lasso):.3f}")
    assert sum(found) >= 75
    assert np.mean(screened) > 0.15 and np.mean(lasso) < 0.01


def test_sets_kept_to_make_up_the_number_do_not_overlap():
    kept = (
        InteractionScreen(3, min_interactions=5)
        .fit(*make_xor(600, 40, random_state=0))
        .interactions_
    )
    assert len(kept) == 5 and len(set().union(*kept)) == sum(map(len, kept))
