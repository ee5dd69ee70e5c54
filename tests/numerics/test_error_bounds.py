"""Binning and table look-ups, against the exact computation on every case."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import skeb
from skeb._core import Cases, free_weights
from skeb._core import summary as binning
from skeb.families import ChiSquared, Gamma, Normal
from skeb.priors import _averaged


def cases(n, unequal=False):
    rng = np.random.default_rng(0)
    effects = (rng.random(n) < 0.2) * np.clip(1.5 * rng.standard_t(5, n), -15, 15)
    sd = np.exp(rng.uniform(-1, 1, n)) if unequal else np.ones(n)
    return np.c_[rng.normal(effects, sd), sd][:, : 1 + unequal], sd[:, None]


GRID = np.linspace(-16, 16, 161)
FITS = [
    (skeb.TweedieShrinker(marginal), False)
    for marginal in (skeb.LindseyDensity(), skeb.ScoreMatchingDerivative(penalty=1.0))
]
FITS += [
    (prior, unequal)
    for prior in (
        skeb.NormalPrior(),
        skeb.GModelPrior(grid=GRID),
        skeb.NPMLEPrior(grid=GRID),
        skeb.AveragedPrior(),
    )
    for unequal in (False, True)
]


@pytest.mark.parametrize(("estimator", "unequal"), FITS, ids=lambda value: repr(value)[:24])
def test_a_binned_fit_is_within_a_thousandth_of_a_standard_error(estimator, unequal, monkeypatch):
    X, sd = cases(25_000, unequal)
    estimator = clone(estimator).set_params(family=Normal(sd_column=1 if unequal else None))
    fast = estimator.fit_transform(X)
    monkeypatch.setattr(binning, "MAX_EXACT_CASES", np.inf)
    for module in (free_weights, _averaged):
        monkeypatch.setattr(module, "compress", lambda summary, *_: summary)
    errors = np.abs(fast - estimator.fit_transform(X)) / sd
    print(f"largest {errors.max():.1e}, root mean square {np.sqrt(np.mean(errors**2)):.1e}")
    assert errors.max() < 1e-3


@pytest.mark.parametrize("prior", [skeb.AveragedPrior(), skeb.NPMLEPrior()], ids=repr)
@pytest.mark.parametrize(
    "family", [Normal(), Normal(sd_column=1), ChiSquared(1), Gamma(0.5)], ids=repr
)
def test_look_ups_match_bayes_rule_on_the_fitted_prior(prior, family):
    X, sd = cases(40_000, getattr(family, "sd_column", None) is not None)
    X = X if isinstance(family, Normal) else X**2
    fit = clone(prior).set_params(family=family).fit(X)
    rows = np.r_[np.arange(1500), np.argsort(np.abs(X[:, 0]))[-100:]]
    fast = fit.posterior(X[rows]).to_frame()
    assert_array_equal(fit.transform(X)[rows[:3]], fit.transform(X[rows[:3]]))
    object.__setattr__(fit._models[0], "lookup", None)
    exact = fit.posterior(X[rows]).to_frame()
    unit = sd[rows] if isinstance(family, Normal) else family._standard_error(Cases(X[rows]))
    assert (np.abs(fast - exact).to_numpy()[:, :5] / unit).max() < 1e-3
    assert_allclose(fast.lfsr, exact.lfsr, atol=2e-4)


@pytest.mark.parametrize("unequal", [False, True])
def test_no_matrix_of_cases_by_grid_is_held(unequal):
    X = cases(1_000_000, unequal)[0]
    tracemalloc.start()
    skeb.NPMLEPrior(Normal(sd_column=1 if unequal else None), grid=300).fit_transform(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(X) * 300 / 20


@pytest.mark.thorough
def test_columns_in_parallel_give_the_same_result():
    X = cases(3000)[0].reshape(-1, 3)
    assert_array_equal(*(skeb.TweedieShrinker(n_jobs=n_jobs).fit_transform(X) for n_jobs in (1, 2)))
