"""Priors with a row for each case, against one case at a time."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skeb._core import Cases
from skeb._core.bayes import log_joint, update
from skeb._core.mixture import Mixture
from skeb._core.quantiles import quantile
from skeb._numerics.log_gamma import log_rising
from skeb.families import Binomial, ChiSquared, Family, Gamma, Normal, Poisson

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


@pytest.mark.parametrize("step", [1.0, 0.37])
def test_a_row_of_log_rising_is_the_same_alone_as_among_repeats(step):
    shapes = np.geomspace(1e-3, 1e9, 100)
    steps = step * np.random.default_rng(0).poisson(30, (200, 1))
    alone = [log_rising(shapes, row[None])[0] for row in steps]
    assert np.array_equal(log_rising(shapes, steps), alone)


class Formula(Family):
    def __init__(self, function):
        self.function = function

    def log_likelihood(self, cases, parameters):
        return self.function(cases.value, parameters)


OWN = {
    "laplace": (lambda x, mean: stats.laplace.logpdf(x, mean, 0.1), COUNTS / 30, None),
    "cauchy": (lambda x, mean: stats.cauchy.logpdf(x, mean, 0.01), COUNTS / 9, None),
    "uniform": (lambda x, mean: stats.uniform.logpdf(x, mean - 0.4, 0.8), COUNTS / 60 + 0.1, None),
    "poisson": (lambda x, rate: stats.poisson.logpmf(x, 30 * rate), COUNTS - 1, None),
    "binomial": (lambda x, chance: stats.binom.logpmf(x, 23, chance), COUNTS - 1, Binomial(23)),
}


@pytest.fixture(scope="module", params=OWN)
def own(request):
    """Return a family, cases, and the reference: the shared mesh, or a closed form if given."""
    function, values, exact = OWN[request.param]
    family = Formula(function)._checked()._for_column(Cases(values))[1]
    return family, Cases(values), exact or family


@pytest.mark.parametrize(("n_atoms", "n_components"), [(0, 1), (2, 5), (1, 150)])
def test_own_family_matches_one_case_at_a_time(own, n_atoms, n_components):
    family, cases, reference = own
    centers, spreads, weights = own_priors(len(cases), n_atoms, n_components)
    spreads[:, -1] = 0.25 * centers[:, -1] ** 0.5
    prior = Mixture(centers, spreads, weights)
    posterior, logs = update(prior, cases, family), log_joint(prior, cases, family)
    shares = posterior.by_component(posterior.weights)
    assert_allclose(shares, special.softmax(logs, axis=1), atol=1e-3)
    for row in range(len(cases)):
        arguments = row_of(prior, row), cases[[row]], reference
        alone, log_density = update(*arguments), special.logsumexp(log_joint(*arguments))
        assert special.logsumexp(logs[row]) == pytest.approx(log_density, abs=5e-3)
        assert_allclose(shares[row], alone.by_component(alone.weights)[0], atol=2e-3)
        assert posterior.mean()[row] == pytest.approx(alone.mean()[0], abs=0.01 * alone.std()[0])
        assert posterior.std()[row] == pytest.approx(alone.std()[0], rel=1e-3)
        for level in (0.025, 0.975):
            end = quantile(posterior, level)[row]
            assert alone.cdf(end - 1e-9)[0] - 0.003 < level < alone.cdf(end + 1e-9)[0] + 0.003


def test_own_family_with_no_cases(own):
    family, cases, _ = own
    for arrays in own_priors(0, 2), (np.empty((0, 5)), np.arange(5) / 50, np.full(5, 0.2)):
        arguments = Mixture(*arrays), cases[:0], family
        posterior = update(*arguments)
        shares = posterior.by_component(posterior.weights)
        assert log_joint(*arguments).shape == shares.shape == (0, 5)


@pytest.mark.parametrize(
    ("family", "function"),
    [
        (Normal(), stats.norm.logpdf),
        (Poisson(), stats.poisson.logpmf),
        (Binomial(23), lambda x, chance: stats.binom.logpmf(x, 23, chance)),
    ],
)
def test_own_family_has_the_derivatives_of_the_closed_form(family, function):
    """A fit differentiates the density, from spreads of a millionth to very wide ones."""
    cases = Cases(np.array([0.0, 1, 2, 4]))
    probed = Formula(function)._checked()._for_column(cases)[1]
    spreads = np.tile(0.3 * np.geomspace(1e-6, 1.4, 25), (len(cases), 1))

    def derivatives(family, move):
        below, here, above = (family._log_marginal(cases, *move(k * 1e-3)) for k in (-1, 0, 1))
        return here, (above - below) / 2e-3, (above - 2 * here + below) / 1e-6

    for move in (
        lambda step: (np.full(spreads.shape, 0.3 * np.exp(step)), spreads),
        lambda step: (np.full(spreads.shape, 0.3), spreads * np.exp(step)),
    ):
        assert_allclose(derivatives(probed, move), derivatives(family, move), rtol=0.01, atol=5e-3)
