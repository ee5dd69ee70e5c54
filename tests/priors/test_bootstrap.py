import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skeb import BootstrapPrior, GModelPrior, NormalPrior, NPMLEPrior
from skeb.datasets import make_gamnormal, make_spike_uniform
from skeb.families import Binomial, Poisson


def prior_variance(prior):
    mean = prior.weights_[0] @ prior.support_[0]
    return prior.weights_[0] @ ((prior.support_[0] - mean) ** 2 + prior.spreads_[0] ** 2)


@pytest.mark.thorough
def test_a_normal_prior_widens_by_the_amount_that_theory_gives():
    X, n = 2 * make_gamnormal(60, random_state=0)[0], 60
    variance = NormalPrior().fit(X).variance_[0]
    corrected = BootstrapPrior(NormalPrior(), 3000, random_state=0).fit(X)
    expected = (variance + 1) * ((n - 1) / (n - 3) + 1 / n) - 1
    assert prior_variance(corrected) == pytest.approx(
        expected, abs=4 * (variance + 1) * np.sqrt(2 / n / 3000)
    )
    assert corrected.weights_.shape[1] < 700


def test_the_result_depends_on_the_seed_and_not_on_n_jobs():
    X = make_gamnormal(200, random_state=0)[0].reshape(100, 2)
    one, two, other = (
        BootstrapPrior(None, 20, jobs, seed).fit_transform(X)
        for jobs, seed in [(1, 0), (2, 0), (1, 1)]
    )
    assert_array_equal(one, two)
    assert np.abs(one - other).max() > 1e-4


def test_an_atom_stays_an_atom():
    X = make_spike_uniform(1000, random_state=0)[0]
    prior = BootstrapPrior(GModelPrior(atom=0), 40, random_state=0).fit(X)
    assert prior.weights_[(prior.support_ == 0) & (prior.spreads_ == 0)] > 0.7


@pytest.mark.parametrize("family", [Binomial(trials_column=1), Poisson(exposure_column=1)])
def test_noise_columns_are_kept_in_the_simulated_data(family):
    rng = np.random.default_rng(0)
    sizes = rng.integers(5, 200, 2000)
    X = np.c_[rng.binomial(sizes, rng.beta(2, 20, 2000)), sizes]
    corrected = BootstrapPrior(NPMLEPrior(family, smoothing=0.3), 20, random_state=0).fit(X)
    assert_allclose(
        corrected.transform(X), NPMLEPrior(family, smoothing=0.3).fit_transform(X), atol=0.02
    )


def test_progress_is_shown_on_request(capsys):
    BootstrapPrior(NormalPrior(), 5, verbose=True).fit(make_gamnormal(100)[0])
    assert "Bootstrap: 100%" in capsys.readouterr().err
