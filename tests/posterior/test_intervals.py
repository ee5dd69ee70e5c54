import numpy as np
import pytest
from numpy.testing import assert_allclose

from skeb import AveragedPrior, GModelPrior, LindseyDensity, NormalPrior, TweedieShrinker
from skeb.datasets import make_exponential, make_lognormal, make_spike_uniform


def test_under_a_normal_prior_every_kind_is_the_same_interval():
    X = np.random.default_rng(0).normal(0, 2, (10_000, 1))
    posterior = NormalPrior().fit(X).posterior(X[:20])
    for kind in ("equal-tailed", "shortest", "compound"):
        assert_allclose(posterior.interval(0.9, kind), posterior.interval(0.9, "normal"), atol=1e-3)


@pytest.mark.parametrize("make", [make_lognormal, make_spike_uniform])
def test_the_compound_rule_is_shortest_on_average_and_ignores_other_rows(make):
    X = make(1000, random_state=0)[0]
    shrinker = TweedieShrinker().fit(X)
    posterior = shrinker.posterior(X)
    ends = {
        kind: posterior.interval(0.95, kind) for kind in ("compound", "shortest", "equal-tailed")
    }
    lengths = [np.mean(upper - lower) for lower, upper in ends.values()]
    assert lengths == sorted(lengths)
    lower, upper = ends["compound"]
    assert np.mean(posterior.cdf(upper) - posterior.cdf(lower - 1e-12)) == pytest.approx(
        0.95, abs=0.005
    )
    assert_allclose(shrinker.posterior(X[:3]).interval(0.95, "compound"), [lower[:3], upper[:3]])


def test_a_likely_atom_is_its_own_shortest_interval():
    prior = GModelPrior(atom=0).fit(make_spike_uniform(20_000, random_state=0)[0])
    assert np.ravel(prior.posterior([[0.0]]).interval(0.8, "shortest")).tolist() == [0, 0]


def test_widening_adds_the_regret_to_the_variance():
    X, at = make_exponential(500, random_state=0)[0], [[0.0], [4.0]]
    shrinker = TweedieShrinker(LindseyDensity()).fit(X)
    posterior = shrinker.posterior(at)
    variance = posterior.var() + 1 / (500 * shrinker.marginal_.information(at))
    assert_allclose(
        posterior.interval(0.95, "widened")[1], posterior.mean() + 1.959964 * np.sqrt(variance)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "prior", "gmleb_length"),
    [(make_lognormal, AveragedPrior(), 2.991), (make_spike_uniform, GModelPrior(atom=0), 1.104)],
)
def test_against_jiangs_tables_at_400_cases(make, prior, gmleb_length):
    coverage, length = [], []
    for seed in range(100):
        X, means = make(400, random_state=seed)
        lower, upper = np.squeeze(prior.fit(X).posterior(X).interval(0.95, "shortest"))
        coverage.append(np.mean((lower <= means) & (means <= upper)))
        length.append(np.mean(upper - lower))
    print(f"coverage {np.mean(coverage):.4f}, length {np.mean(length):.3f}")
    assert np.mean(coverage) >= 0.945
    assert np.mean(length) <= 1.05 * gmleb_length
