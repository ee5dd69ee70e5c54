"""Results that are read from tables, against the same fit's exact ones."""

import gc
import pickle
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skeb
from skeb._core import remembering
from skeb._core.direct import work_out
from skeb.families import Binomial, Normal, Poisson

N = 6000
NOISES = ["equal", "unequal", "widening", "atoms", "binomial", "poisson", "estimated"]


@cache
def fitted(noise):
    """Return a fit, and rows that it has not seen. Some are missing, extreme or at a bound."""
    rng, n = np.random.default_rng(0), N + 400
    effects = rng.normal(1, 3, n) * (rng.random(n) < 0.3)
    se, size = np.exp(rng.uniform(-1, 1, n)), rng.lognormal(3, 1.5, n)
    marginal, family, odd = None, Normal(sd_column=1), [[np.nan, 1], [3, 0], [3, np.inf], [1e7, 1]]
    X = np.c_[rng.normal(effects * (se if noise == "widening" else 1), se), se]
    if noise == "equal":
        X, family, odd = np.c_[rng.normal(effects)], Normal(), [[np.nan], [0], [1e7], [-40]]
    elif noise == "atoms":
        marginal = skeb.GModelPrior()
    elif noise == "estimated":
        X[:, 1] *= np.sqrt(rng.chisquare(8, n) / 8)
        family = Normal(sd_column=1, sd_df=8)
    elif noise == "binomial":
        trials = np.ceil(5 * size).astype(int)
        X = np.c_[rng.binomial(trials, rng.beta(0.8, 1.5, n)), trials] * 1.0
        family, odd = Binomial(trials_column=1), [[np.nan, 9], [0, 0], [90, 90], [1, 1e8]]
    elif noise == "poisson":
        rates = rng.gamma(2, 0.1, n) * (rng.random(n) < 0.9)
        X = np.c_[rng.poisson(size * rates), size]
        family, odd = Poisson(1), [[np.nan, 9], [0, 0], [0, 1e7], [1e6, 3]]
    return skeb.TweedieShrinker(marginal, family).fit(X[:N]), np.r_[X[N:], odd]


def without_tables(fit):
    exact = deepcopy(fit)
    exact._models = [replace(fit._models[0], lookup=None)]
    return exact


@pytest.fixture
def n_exact(monkeypatch):
    """Count the cases and nodes that are worked out."""
    counts = []

    def counting(*arguments):
        counts.append(len(arguments[-2]))
        return work_out(*arguments)

    monkeypatch.setattr("skeb._core.model.work_out", counting)
    return counts


@pytest.mark.thorough
@pytest.mark.parametrize("noise", NOISES)
def test_tables_agree_with_the_exact_results(noise):
    fit, X = fitted(noise)
    ours, exact = fit.posterior(X), without_tables(fit).posterior(X)
    model, cases = ours._columns[0]
    assert model.lookup is not None
    with np.errstate(all="ignore"):
        se = np.nan_to_num(model.family._standard_error(cases), nan=0, posinf=0)[:, None]

    def assert_within(allowed, ask):
        found, expected = np.array(ask(ours)), np.array(ask(exact))
        assert_array_equal(np.isnan(found), np.isnan(expected))
        assert not np.any(np.abs(found - expected) > allowed + 1e-12)

    middle = np.nanmedian(exact.mean())
    assert_within(1e-3 * se, lambda own: [own.mean(), own.std()])
    assert_within(2e-3 * se, lambda own: [*own.interval(), own.median()])
    assert_within(2e-4, lambda own: [own.lfsr(), own.sf(middle)])
    assert_within(0.03 * exact.lfsr(), lambda own: own.lfsr())
    assert_within(1e-3 * exact.std(), lambda own: own.expect(np.tanh))
    if noise in ("equal", "poisson"):
        for kind in ("shortest", "compound"):
            assert_within(2e-3 * se, lambda own, kind=kind: own.interval(0.9, kind))


@pytest.mark.parametrize("noise", ["equal", "unequal", "poisson"])
def test_a_row_depends_on_neither_its_neighbours_nor_earlier_calls(noise):
    fit, X = fitted(noise)
    together = deepcopy(fit).posterior(np.tile(X, (3, 1))).to_frame()[: len(X)]
    fresh = deepcopy(fit)
    for row in [*range(25), -1, -2, -3, -4]:
        assert_array_equal(fresh.posterior(X[[row]]).to_frame(), together.iloc[[row]])
    posterior = deepcopy(fit).posterior(X[::-1])
    apart = np.hstack([posterior.lfsr(), *posterior.interval(), posterior.std(), posterior.mean()])
    columns = ["lfsr", "lower", "upper", "posterior_sd", "posterior_mean"]
    assert_array_equal(apart[::-1], together[columns])
    assert_array_equal(deepcopy(fit).transform(X)[:, 0], together.posterior_mean)


def test_tables_are_kept_but_never_stored(n_exact):
    fit, X = fitted("unequal")
    fit, X = deepcopy(fit), X[np.abs(X[:, 0]) < X[:, 1]][:100]
    before = pickle.dumps(fit)
    fit.transform(X)
    assert sum(n_exact) > 3 * len(X)
    n_exact.clear()
    fit.transform(X[::-1])
    assert sum(n_exact) < len(X) / 4
    assert pickle.dumps(fit) == before


def test_tables_are_few_and_go_with_their_fit():
    fit, X = fitted("equal")
    posterior = deepcopy(fit).posterior(X)
    key = id(posterior._columns[0][0])
    for t in range(40):
        posterior.sf(t / 10)
    posterior.to_frame(kind="compound")
    assert len(remembering._MEMORIES[key]._results) <= 16
    del posterior
    gc.collect()
    assert key not in remembering._MEMORIES


def test_a_function_that_changes_is_not_remembered():
    fit, X = fitted("equal")
    posterior, factor = fit.posterior(X), [1.0]

    def scaled(effects):
        return factor[0] * effects

    first, factor[0] = posterior.expect(scaled), 2.0
    assert_allclose(posterior.expect(scaled), 2 * first)


def test_threads_change_nothing(monkeypatch):
    fit, X = fitted("unequal")
    X = np.tile(X, (50, 1)) + np.linspace(0, 0.1, 50 * len(X))[:, None]
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    expected = deepcopy(fit).posterior(X).to_frame().to_numpy()
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    monkeypatch.setattr("skeb._numerics.threads._LEAST_BLOCKS", 1)
    assert_array_equal(deepcopy(fit).posterior(X).to_frame(), expected)
    shared = deepcopy(fit)
    with ThreadPoolExecutor(4) as pool:
        parts = pool.map(lambda own: shared.posterior(own).to_frame(), np.array_split(X, 12))
        assert_array_equal(np.vstack(list(parts)), expected)
