"""The default's intervals allow for the widths that the data cannot exclude."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skeb
from skeb.families import Binomial, ChiSquared, Gamma, Poisson


def coverage(table, truth):
    return np.mean((table.lower <= truth) & (truth <= table.upper))


def bulk_and_signal(rng, n, spread):
    return rng.normal(3.0 * (rng.random(n) < 0.1), spread)


def covered(draw, family=None, n_seeds=4):
    """Return the mean coverage of the first thousand cases. ``draw`` gives truths and values."""
    shares = []
    for seed in range(n_seeds):
        truth, values = draw(np.random.default_rng(seed))
        fit = skeb.TweedieShrinker(family=family).fit(values[:, None])
        shares.append(coverage(fit.posterior(values[:1000, None]).to_frame(), truth[:1000]))
    return np.mean(shares)


@pytest.mark.parametrize("center", [0.0, -1.7])
def test_a_bulk_too_narrow_to_see_is_covered_wherever_it_lies(center):
    def draw(rng):
        truth = center + bulk_and_signal(rng, 5000, 0.07)
        return truth, rng.normal(truth)

    assert covered(draw) >= 0.93


@pytest.mark.parametrize(
    ("family", "bulk", "signal", "observe"),
    [
        (Poisson(), (0, 0.004), 6, lambda rng, rate: rng.poisson(rate)),
        (Poisson(), (4.8, 5.2), 20, lambda rng, rate: rng.poisson(rate)),
        (Binomial(50), (0.197, 0.203), 0.6, lambda rng, chance: rng.binomial(50, chance)),
        (Gamma(3), (0.95, 1.05), 9, lambda rng, mean: rng.gamma(3, mean / 3)),
        (ChiSquared(2), (0, 0.02), 20, lambda rng, size: rng.noncentral_chisquare(2, size)),
    ],
    ids=lambda value: repr(value) if hasattr(value, "get_params") else "",
)
def test_a_narrow_bulk_is_covered_in_every_family(family, bulk, signal, observe):
    def draw(rng):
        truth = np.where(rng.random(3000) < 0.1, signal, rng.uniform(*bulk, 3000))
        return truth, observe(rng, truth) * 1.0

    assert covered(draw, family) >= 0.93


def test_effects_just_past_a_one_sided_edge_are_covered():
    def draw(rng):
        truth = rng.exponential(size=1000) - 0.15
        return truth, rng.normal(truth)

    assert covered(draw) >= 0.93


def test_the_posterior_is_bayes_rule_for_the_published_prior():
    rng = np.random.default_rng(0)
    X = rng.normal(bulk_and_signal(rng, 2000, 0))[:, None]
    prior = skeb.AveragedPrior().fit(X)
    centers, variances = prior.support_[0], prior.spreads_[0] ** 2
    joint = prior.weights_[0] * stats.norm.pdf(X, centers, np.sqrt(1 + variances))
    within = centers + variances / (1 + variances) * (X - centers)
    assert_allclose(prior.transform(X)[:, 0], (joint * within).sum(1) / joint.sum(1), atol=1e-9)


def test_exact_zeros_are_still_not_given_a_sign():
    wrong, called = 0, 0
    for seed in range(5):
        rng = np.random.default_rng(seed)
        truth = np.r_[np.zeros(4500), rng.normal(0, 3, 500)]
        table = skeb.shrink(rng.normal(truth))
        is_called = table.lfsr < 0.05
        wrong += np.sum(np.sign(table.posterior_mean[is_called]) != np.sign(truth[is_called]))
        called += is_called.sum()
        assert skeb.shrink(rng.normal(size=2000)).lfsr.min() > 0.05
    assert called > 500 and wrong / called < 0.05


@pytest.mark.parametrize(
    "prior",
    [
        skeb.GModelPrior(atom=0),
        skeb.ScaleMixturePrior(atom_bonus=10),
        skeb.AveragedPrior(priors=[skeb.GModelPrior(atom=0), skeb.NormalPrior()]),
    ],
    ids=repr,
)
def test_a_prior_that_was_told_of_an_atom_keeps_it(prior):
    X = skeb.datasets.make_spike_uniform(5000, random_state=0)[0]
    assert np.ravel(prior.fit(X).posterior([[0.0]]).interval(0.5)).tolist() == [0, 0]


@pytest.mark.slow
@pytest.mark.parametrize("n", [1000, 10_000, 100_000])
def test_coverage_at_every_spread_of_the_bulk(n):
    for spread in (0, 0.02, 0.05, 0.1, 0.2, 0.4):
        shares, lengths = [], []
        for seed in range(40):
            rng = np.random.default_rng([n, seed, int(100 * spread)])
            truth = bulk_and_signal(rng, n, spread)
            X = rng.normal(truth)[:, None]
            lower, upper = np.squeeze(skeb.AveragedPrior().fit(X).posterior(X[:1000]).interval())
            shares.append(np.mean((lower <= truth[:1000]) & (truth[:1000] <= upper)))
            lengths.append(np.mean(upper - lower))
        print(f"spread {spread}: coverage {np.mean(shares):.3f}, length {np.mean(lengths):.2f}")
        assert np.mean(shares) >= 0.93
        assert (n, spread) != (10_000, 0) or np.mean(lengths) <= 1.6


@pytest.mark.slow
@pytest.mark.parametrize(("df", "scale"), [(1, 1.0), (1, 0.3), (2, 1.0), (3, 0.5)])
def test_coverage_of_a_million_heavy_tailed_cases(df, scale):
    def draw(rng):
        truth = scale * rng.standard_t(df, 1_000_000)
        return truth, rng.normal(truth)

    print(f"coverage {(share := covered(draw, n_seeds=5)):.3f}")
    assert share >= 0.935
