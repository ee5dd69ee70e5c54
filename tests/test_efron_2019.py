"""Figures from Efron (2019), or from an independent computation where that differs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skeb import GModelPrior, LindseyDensity, TweedieShrinker
from skeb.datasets import load_butterflies, make_gamnormal, make_two_towers
from skeb.families import Poisson

NODES = np.linspace(-7, 13, 801)[:, None]


def oracle(means):
    """Return the true marginal's mass and the Bayes rule at the nodes."""
    likelihood = stats.norm.pdf(NODES - means)
    mass = likelihood.sum(axis=1)
    return mass / mass.sum(), likelihood @ means / mass


@pytest.mark.parametrize(("make", "risk"), [(make_two_towers, 0.560), (make_gamnormal, 0.487)])
def test_oracle_risk(make, risk):
    mass, rule = oracle(make(random_state=0)[1])
    assert 1 - mass @ (NODES[:, 0] - rule) ** 2 == pytest.approx(risk, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "df", "grid", "expected"),
    [
        # The penalty bites harder on a finer grid. Steps of 0.2 give the paper's 0.0082.
        (make_two_towers, 7, np.linspace(-3, 4, 71), [0.0170, 0.0127, 0.0105]),
        (make_two_towers, 7, np.linspace(-3, 4, 36), [0.0170, 0.0127, 0.0082]),
        (make_gamnormal, 5, np.linspace(0, 7, 36), [0.0036, 0.0026, 0.0044]),
    ],
)
def test_regrets_of_tables_1_and_2(make, df, grid, expected):
    mass, rule = oracle(make(random_state=0)[1])
    regrets = []
    for seed in range(100):
        X = make(random_state=seed)[0]
        lindsey = TweedieShrinker(LindseyDensity(df=df)).fit(X)
        g_model = GModelPrior(df=df, grid=grid).fit(X)
        f, g = (mass @ (fit.transform(NODES)[:, 0] - rule) ** 2 for fit in (lindsey, g_model))
        regrets.append([f, lindsey.regret_[0], g])
    # The reference is also a mean of 100 samples, and is rounded to four decimals.
    allowed = 3 * np.sqrt(2) * stats.sem(regrets) + 5e-5
    assert np.all(np.abs(np.mean(regrets, axis=0) - expected) < allowed)


def test_butterflies_lindsey_deviance():
    counts, n_species = load_butterflies()
    density = LindseyDensity(family=Poisson(support=(1, 24))).fit(counts, sample_weight=n_species)
    assert density.deviance_[0] == pytest.approx(12.17, abs=0.005)


def test_butterflies_table_4_risk_of_the_log_rate():
    counts, n_species = load_butterflies()
    shrinker = TweedieShrinker(LindseyDensity(), Poisson(support=(1, 24)))
    variances = shrinker.fit(counts, sample_weight=n_species).natural_posterior(counts).var()
    risk = np.average(variances[:, 0], weights=shrinker.marginal_.fitted_counts_[0])
    assert risk == pytest.approx(0.316, abs=0.005)


def test_butterflies_table_5():
    counts, n_species = load_butterflies()
    prior = GModelPrior(Poisson(support=(1, 24)), penalty=0.1, grid=np.exp(np.linspace(-3, 4, 36)))
    prior.fit(counts, sample_weight=n_species)
    log_rate = prior.expectation(counts[1::4], np.log)
    assert_allclose(log_rate.estimate[:, 0], [0.40, 1.73, 2.27, 2.59, 2.84, 3.06], atol=0.005)
    assert_allclose(log_rate.rmse[:, 0], [0.078, 0.033, 0.024, 0.019, 0.024, 0.058], rtol=0.04)


def test_prostate_atom(data):
    z = data("prostate_z.csv").to_numpy() / 1.06
    prior = GModelPrior(grid=np.arange(-3, 3.1, 0.2), atom=0).fit(z)
    assert prior.weights_[prior.support_ == 0] == pytest.approx([0.943], abs=5e-4)
    assert (prior.posterior(z).expect(lambda mean: mean == 0) <= 0.2).sum() == 22
