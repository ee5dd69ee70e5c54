"""What the search keeps, and what it says of the sizes."""

import os
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from skeb import InteractionScreen
from skeb.datasets import make_xor
from skeb.feature_selection._effects import effect_intervals, effect_sizes
from skeb.feature_selection._gains import log_p_of_interplay, log_p_of_last_feature, log_p_of_set

RAW = {"drop_free_riders": False, "drop_overlaps": False}
MODULES = {(0, 1), (2, 3, 4)}


def coins(n_samples, n_features, seed=0):
    rng = np.random.default_rng(seed)
    return rng.integers(2, size=(n_samples, n_features)), rng.standard_normal(n_samples)


@pytest.mark.parametrize("parity", [0, 0.5])
def test_a_sets_p_value_joins_two_f_tests(parity):
    X, y = coins(200, 3)
    y += parity * (X.sum(axis=1) % 2) + 0.5 * X[:, 0]
    terms = [X[:, own].prod(axis=1) for k in range(4) for own in combinations(range(3), k)]
    none, lower, full = (
        np.linalg.lstsq(np.transpose(terms[:k]), y, rcond=None)[1][0] for k in (1, 7, 8)
    )
    overall = stats.f.sf((none - full) / 7 / (full / 192), 7, 192)
    highest = stats.f.sf((lower - full) / (full / 192), 1, 192)
    log_p, left = log_p_of_set(X.T.astype(np.uint8), y - y.mean(), (0, 1, 2))
    assert_allclose([np.exp(log_p), left @ left], [min(overall / 0.8, highest / 0.2), full])


def test_gains_keep_their_level_where_cells_differ_in_spread():
    X, noise = coins(400, 3002)
    y = X[:, 0] * X[:, 1] * (noise > 0) + 0.1 * coins(400, 1, seed=1)[1]
    sets = np.c_[np.tile([0, 1], (3000, 1)), np.arange(2, 3002)]
    for test in (log_p_of_last_feature, log_p_of_interplay):
        assert (
            0.03 < np.mean(test(X.T.astype(np.uint8), stats.zscore(y), sets) < np.log(0.05)) < 0.065
        )


def test_a_small_part_of_a_strong_module_is_kept():
    X, noise = coins(400, 30)
    y = 3 * (X[:, 0] ^ X[:, 1]) + 0.6 * X[:, :3].prod(axis=1) + 0.2 * noise
    assert InteractionScreen(3, 0.01).fit(X, y).interactions_ == [(0, 1, 2)]


def test_a_target_without_noise():
    X = coins(300, 20)[0]
    for y in (X[:, 0] & X[:, 1], X[:, 0] ^ X[:, 1]):
        assert InteractionScreen(3).fit(X, y).interactions_ == [(0, 1)]


def test_a_module_does_not_lose_a_feature_to_a_stronger_one():
    X, noise = coins(2000, 20)
    y = 2 * (X[:, 0] ^ X[:, 1]) + 1.5 * X[:, 2:5].prod(axis=1) + noise
    assert InteractionScreen(3, 0.01).fit(X, y).interactions_ == [(0, 1), (2, 3, 4)]


def test_features_that_hide_each_other_are_found():
    X, noise = coins(2000, 20)
    X[:, 1] = X[:, 0] ^ (np.arange(2000) % 40 == 0)
    kept = InteractionScreen(2, 0.01).fit(X, 1.3 * (X[:, 0] - X[:, 1]) + noise).interactions_
    assert kept == [(0, 1)]


def test_effects_against_quadrature_and_the_definition():
    q, df, cuts = np.array([[45.0, 70, 30, 900], [7, 3, 1, 7], [40, 25, 12, 40]])
    lower, upper = effect_intervals(q, df, cuts, 0.9)
    assert_allclose(stats.ncx2.cdf(q, df, upper), 0.05, atol=1e-6)
    chance = stats.ncx2.sf(q, df, lower + 1e-9) / stats.ncx2.sf(cuts, df, lower + 1e-9)
    assert lower[0] == 0 and chance[0] > 0.05
    assert_allclose(chance[1:], 0.05, atol=1e-6)

    def moment(root, power):
        return root**power * stats.ncx2.pdf(45, 7, root**2) / stats.ncx2.sf(40, 7, root**2)

    total, second = (integrate.quad(moment, 0, 15, power)[0] for power in (0, 2))
    assert_allclose(effect_sizes(q, df, cuts)[0], second / total, rtol=1e-3)


@pytest.mark.parametrize("size", [0, 8, 30, 200])
def test_intervals_cover_among_the_statistics_that_pass(size):
    law, cut = stats.ncx2(7, size + 1e-9), 38.0
    q = law.isf(law.sf(cut) * (np.arange(1000) + 0.5) / 1000)
    settings = q, np.full(1000, 7.0), np.full(1000, cut)
    lower, upper = effect_intervals(*settings, 0.9)
    assert 0.898 <= np.mean((lower <= size) & (size <= upper)) <= 0.952
    few = [field[::50] for field in settings]
    assert_allclose(effect_sizes(*settings)[::50], effect_sizes(*few), rtol=1e-3)


def test_a_set_kept_only_to_make_up_the_number_claims_nothing():
    table = InteractionScreen(3, 0.001, min_interactions=3).fit(*coins(300, 30)).summary()
    assert (table.lower == 0).all() and (table.effect_size < table.upper).all()


@pytest.mark.slow
@pytest.mark.parametrize("n_samples", [250, 1000])
def test_the_modules_intervals_cover(n_samples):
    fits = (InteractionScreen(3).fit(*make_xor(n_samples, 30, random_state=s)) for s in range(80))
    table = pd.concat(fit.summary() for fit in fits)
    table, truth = table[table.features.isin(MODULES)], n_samples / 8
    coverage = np.mean((table.lower <= truth) & (truth <= table.upper))
    print(
        f"coverage {coverage:.3f} of {len(table)}; truth {truth}, mean estimate "
        f"{table.effect_size.mean():.1f}, mean length {np.mean(table.upper - table.lower):.1f}"
    )
    assert coverage >= 0.92 and table.effect_size.mean() == pytest.approx(truth, rel=0.08)


@pytest.mark.slow
def test_pruning_finds_the_modules_as_often_as_benjamini_hochberg():
    """Set SKEB_XOR_SEEDS for more runs. The plain list has a module if any of its sets holds it."""
    n_seeds, runs = int(os.environ.get("SKEB_XOR_SEEDS", "60")), []
    for seed in range(5000, 5000 + n_seeds):
        X, y = make_xor(random_state=seed)
        kept = InteractionScreen(3).fit(X, y).interactions_
        plain = InteractionScreen(3, **RAW).fit(X, y).interactions_
        runs.append(
            [
                set(kept) >= MODULES,
                all(any(set(module) <= set(own) for own in plain) for module in MODULES),
                any(min(own) < 5 <= max(own) for own in kept),
                sum(min(own) >= 5 for own in kept),
                sum(min(own) >= 5 for own in plain),
            ]
        )
    found, plain, riders, false, plain_false = np.mean(runs, axis=0)
    print(
        f"{n_seeds} seeds: both found {found:.1%}, by the plain list {plain:.1%}; a free rider in "
        f"{riders:.1%}; false sets a run {false:.2f}, in the plain list {plain_false:.2f}"
    )
    assert found >= plain - 0.03 and riders <= 0.05 and false <= 0.3
