"""Do ranks from a fitted prior hold for the true effects?"""

import numpy as np
import pytest

from skeb import ScaleMixturePrior, TweedieShrinker
from skeb.families import Binomial, Normal, Poisson

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


def simulate(name, n, rng, marginal=None):
    """Return the fitted posterior, and the true ranks with ties broken at random."""
    effects = rng.normal(size=n)
    if name == "sparse":
        effects *= 2.5 * (rng.random(n) < 0.2)
    if name == "unequal":
        se = 10 ** rng.uniform(-1.5, 0.5, n)
        family, X = Normal(sd_column=1), np.c_[rng.normal(effects, se), se]
    elif name == "Poisson":
        effects = rng.gamma(2, 2, n)
        family, X = Poisson(), rng.poisson(effects)[:, None]
    elif name == "binomial":
        effects, trials = rng.beta(3, 20, n), rng.integers(5, 300, n)
        family, X = Binomial(trials_column=1), np.c_[rng.binomial(trials, effects), trials]
    else:
        family, X = Normal(), rng.normal(effects)[:, None]
    ranks = 1 + np.lexsort([rng.random(n), -effects]).argsort()
    return TweedieShrinker(marginal, family=family).fit(X).posterior(X), ranks


@pytest.mark.parametrize(("n", "repeats"), [(50, 25), (5000, 1)])
@pytest.mark.parametrize("name", ["smooth", "sparse", "unequal", "Poisson", "binomial"])
def test_rank_intervals_cover(name, n, repeats):
    rng, covered = np.random.default_rng(0), []
    for _ in range(repeats):
        posterior, ranks = simulate(name, n, rng)
        lower, upper = posterior.rank_interval(0.9)
        covered.append((lower[:, 0] <= ranks) & (ranks <= upper[:, 0]))
    print(f"{name}, {n} cases: 90% rank intervals cover {np.mean(covered):.3f}")
    assert np.mean(covered) >= 0.88


@pytest.mark.parametrize(
    ("name", "marginal"),
    [(name, None) for name in ("smooth", "unequal", "Poisson", "binomial")]
    + [("sparse", ScaleMixturePrior())],
)
def test_chances_are_calibrated(name, marginal):
    n = 60_000
    posterior, ranks = simulate(name, n, np.random.default_rng(1), marginal)
    is_best = ranks == np.repeat(ranks.reshape(-1, 3).min(axis=1), 3)
    for label, chances, outcomes in (
        ("prob_best", posterior.prob_best(np.arange(n) // 3), is_best),
        ("prob_top", posterior.prob_top(n // 5), ranks <= n // 5),
    ):
        fifths = np.digitize(chances[:, 0], [0.2, 0.4, 0.6, 0.8])
        gaps = np.bincount(fifths, chances[:, 0] - outcomes) / np.bincount(fifths)
        print(f"{name}: {label} is off by at most {np.abs(gaps).max():.3f}")
        assert np.abs(gaps).max() <= 0.03
