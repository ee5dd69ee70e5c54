"""Priors with a row for each case, against one case at a time."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skeb._core import Cases
from skeb._core.bayes import log_joint, update
from skeb._core.mixture import Mixture
from skeb._numerics.log_gamma import log_rising
from skeb.families import Binomial, ChiSquared, Gamma, Normal, Poisson

COUNTS = np.array([1.0, 2, 2, 7, 20, 24])
SIZES = np.array([3.0, 30, 50, 7, 2000, 100])
BUILT_IN = {
    "normal": (Normal(), Cases(COUNTS / 9, se=np.array([1, 0.1, 0, np.inf, 2, 3]))),
    "poisson": (Poisson(), Cases(COUNTS)),
    "exposure": (Poisson(), Cases(COUNTS - 1, exposure=SIZES - 3)),
    "seen once": (Poisson(support=(1, None)), Cases(COUNTS, exposure=SIZES)),
    "truncated": (Poisson(support=(2, 25)), Cases(COUNTS + 1, exposure=SIZES)),
    "binomial": (Binomial(trials_column=1), Cases(COUNTS * 500, trials=SIZES * 500)),
    "few trials": (Binomial(24), Cases(COUNTS)),
    "gamma": (Gamma(400), Cases(COUNTS / 30)),
    "chi-squared": (ChiSquared(3), Cases(COUNTS)),
}
each_built_in = pytest.mark.parametrize(("family", "cases"), BUILT_IN.values(), ids=BUILT_IN)


def own_priors(n_cases, n_atoms, n_components=5):
    rng = np.random.default_rng(0)
    centers = np.sort(rng.uniform(0.05, 0.6, (n_cases, n_components)))
    spreads = centers * 0.7 * 10 ** rng.uniform(-3, 0, centers.shape)
    spreads[:, :n_atoms] = 0
    return centers, spreads, rng.dirichlet(np.ones(n_components), n_cases)


def row_of(prior, row):
    arrays = prior.centers, prior.spreads, prior.weights
    return Mixture(*(array[row] if array.ndim == 2 else array for array in arrays))


@each_built_in
@pytest.mark.parametrize("n_atoms", [0, 2, 5])
@pytest.mark.parametrize("shared", [(), (0,), (1,), (0, 2)])
def test_rows_match_one_case_at_a_time(family, cases, n_atoms, shared):
    family, arrays = family._checked(), own_priors(len(cases), n_atoms)
    prior = Mixture(*(own[0] if k in shared else own for k, own in enumerate(arrays)))
    assert (len(prior), prior.n_atoms) == (5, n_atoms)
    logs, posterior = log_joint(prior, cases, family), update(prior, cases, family)
    for row in range(len(cases)):
        arguments = row_of(prior, row), cases[[row]], family
        assert_allclose(logs[row], log_joint(*arguments)[0], rtol=1e-10)
        for name in ("weights", "means", "sds"):
            assert_allclose(getattr(posterior, name)[row], getattr(update(*arguments), name)[0])


@each_built_in
def test_no_cases(family, cases):
    arguments = Mixture(*own_priors(0, 2)), cases[:0], family._checked()
    assert log_joint(*arguments).shape == update(*arguments).means.shape == (0, 5)


@each_built_in
def test_a_narrow_component_tends_smoothly_to_an_atom(family, cases):
    """To first order, a variance v adds v f'' / 2f to the log of the likelihood f."""
    family, cases = family._checked(), cases.with_finite_noise()
    centers = np.tile(0.3 + 1e-5 * np.arange(-1, 2), (len(cases), 1))
    below, here, above = family._log_marginal(cases, centers, 0 * centers).T
    curvature = (above - 2 * here + below) / 1e-10 + ((above - below) / 2e-5) ** 2
    spreads = np.tile(0.3 * np.geomspace(1e-9, 1e-6, 20), (len(cases), 1))
    logs = family._log_marginal(cases, np.full(spreads.shape, 0.3), spreads)
    expected = here[:, None] + curvature[:, None] * spreads**2 / 2
    assert_allclose(logs, expected, rtol=1e-10, atol=1e-9)


def test_log_rising_is_a_sum_of_logs():
    shapes, steps = np.array([1e-9, 0.3, 99.9, 100, 3e4, 1e9, 1e15]), [0, 1, 17, 3000]
    expected = [[math.fsum(np.log(shape + np.arange(k))) for shape in shapes] for k in steps]
    assert_allclose(log_rising(shapes, np.c_[steps]), expected, rtol=1e-13, atol=1e-12)
