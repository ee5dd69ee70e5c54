"""The location, scale and null share of a prior, against the truth that made the data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import skeb
from skeb._core import Cases, Mixture
from skeb._core.description import describe_mixture
from skeb.exceptions import DataWarning
from skeb.families import Binomial, ChiSquared, Gamma, Normal, Poisson

# Each has the location, scale and null share, and draws values from positions and a null mask.
TRUTHS = {
    "normal": (Normal(), (4, 1, 0.7), lambda rng, at, real: rng.normal(at * real)),
    "no null": (Normal(), (1, 2, 0), lambda rng, at, real: rng.normal(at)),
    "poisson": (Poisson(), (2.5, 0.5, 0.3), lambda rng, at, real: rng.poisson(np.exp(at) * real)),
    "binomial": (
        Binomial(30),
        (-1, 0.7, 0),
        lambda rng, at, _: rng.binomial(30, special.expit(at)),
    ),
    "gamma": (Gamma(3), (1, 0.7, 0), lambda rng, at, _: rng.gamma(3, np.exp(at) / 3)),
    "chi-squared": (
        ChiSquared(3),
        (3.5, 0.4, 0.7),
        lambda rng, at, real: rng.noncentral_chisquare(3, np.exp(at) * real),
    ),
}


@pytest.mark.parametrize(("family", "truth", "draw"), TRUTHS.values(), ids=TRUTHS)
def test_the_default_recovers_the_truth(family, truth, draw):
    rng, (location, scale, null_share) = np.random.default_rng(0), truth
    X = draw(rng, rng.normal(location, scale, (5000, 1)), rng.random((5000, 1)) >= null_share)
    table = skeb.TweedieShrinker(family=family).fit(X).prior_summary([[np.nan]])
    assert table.location[0] == pytest.approx(location, abs=0.15 * scale)
    assert table.scale[0] == pytest.approx(scale, rel=0.2)
    assert table.null_share[0] == pytest.approx(null_share, abs=0.02)


@pytest.mark.parametrize(
    ("family", "law", "link"),
    [
        (Poisson(), stats.gamma(1.5, scale=2), np.log),
        (Gamma(2), stats.invgamma(2.5, scale=3), np.log),
        (Binomial(9), stats.beta(2, 5), special.logit),
    ],
)
def test_a_component_is_described_on_the_link_scale(family, law, link):
    prior = Mixture(np.array([law.mean()]), np.array([law.std()]), np.ones(1))
    mean = law.expect(link)
    sd = np.sqrt(law.expect(lambda at: (link(at) - mean) ** 2))
    assert_allclose(describe_mixture(prior, family, 1, Cases(*np.ones((2, 1)))), [[mean, sd, 0]])


def test_the_null_that_was_spread_and_a_trace_of_tails_are_left_out():
    prior = Mixture(
        np.array([0, 0, 3, 0.0]), np.array([0, 0.1, 2, 1e4]), np.array([0.2, 0.6, 0.2 - 1e-5, 1e-5])
    )
    reference = Cases(np.zeros(1), np.array([1000.0]))
    assert_allclose(describe_mixture(prior, Normal(), 0.25, reference), [[3, 2, 0.8]])


def test_several_columns_keep_their_names_and_the_index():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal([1, -5], [2, 3], (200, 2)), np.arange(200)[::-1], ["a", "b"])
    prior = skeb.NormalPrior().fit(X)
    table = prior.prior_summary(X)
    assert table.index.equals(X.index)
    assert list(table["b"]) == ["location", "scale", "null_share"]
    assert_allclose(table.xs("location", axis=1, level=1), np.tile(X.mean(), (200, 1)))
    assert_allclose(table.xs("scale", axis=1, level=1).iloc[0], prior.spreads_[:, 0])


def test_a_precise_group_with_a_prior_of_its_own():
    rng = np.random.default_rng(0)
    se = np.repeat([1e-4, 1], 300)
    X = np.c_[rng.normal(0, np.where(se < 1, 0.01, 3) + se), se]
    with pytest.warns(DataWarning, match="a prior of its own"):
        prior = skeb.NormalPrior(family=Normal(sd_column=1)).fit(X)
    assert_allclose(prior.prior_summary(X).scale[[0, 599]], [0.01, 15**0.5], rtol=0.15)


@pytest.mark.parametrize("monotone", [False, True])
def test_a_density_has_no_prior(monotone):
    X = np.random.default_rng(0).normal(0, 2, (500, 1))
    shrinker = skeb.TweedieShrinker(skeb.LindseyDensity(), monotone=monotone).fit(X)
    with pytest.raises(ValueError, match="no prior to summarise"):
        shrinker.prior_summary([[np.nan], [1.0]])
