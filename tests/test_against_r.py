"""Agreement with R on real data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skeb import GModelPrior, LindseyDensity, NPMLEPrior, TweedieShrinker
from skeb.datasets import load_butterflies
from skeb.exceptions import DataWarning
from skeb.families import Binomial, Normal, Poisson


def assert_matches_deconvolver(prior, reference):
    for ours, key in [
        (prior.weights_, "g"),
        (prior.weights_se_, "se_g"),
        (prior.weights_bias_, "bias_g"),
    ]:
        assert_allclose(ours[0], reference[key], rtol=0, atol=1e-4 * np.abs(reference[key]).max())


def test_lindsey_matches_glm_on_the_butterflies(r_results):
    counts, n_species = load_butterflies()
    fitted = LindseyDensity(df=5).fit(counts, sample_weight=n_species).fitted_counts_[0]
    assert_allclose(fitted, r_results["butterfly_lindsey"]["fitted_counts"], rtol=1e-5)


@pytest.mark.parametrize("name", ["prostate_z", "hiv_z"])
@pytest.mark.filterwarnings("ignore:Many cases lie closer")  # the HIV study's null is narrow
def test_lindsey_matches_locfdr(name, data, r_results):
    fitted = LindseyDensity(df=7, bins=119).fit(data(f"{name}.csv")).fitted_counts_[0]
    assert_allclose(fitted, r_results[name]["locfdr"]["fitted_counts"], rtol=1e-5)


def test_g_model_matches_deconvolver_on_the_butterflies(r_results):
    counts, n_species = load_butterflies()
    prior = GModelPrior(Poisson(support=(1, 24)), penalty=0.1, grid=np.exp(np.linspace(-3, 4, 36)))
    assert_matches_deconvolver(prior.fit(counts, sample_weight=n_species), r_results["butterfly_g"])


def test_g_model_matches_deconvolver_on_the_surgery_data(data, r_results):
    prior = GModelPrior(Binomial(trials_column="n"), grid=np.arange(1, 100) / 100)
    assert_matches_deconvolver(prior.fit(data("surg.csv")), r_results["surg_g"])


@pytest.mark.parametrize("name", ["prostate_z", "hiv_z"])
@pytest.mark.filterwarnings("ignore:Many cases lie closer")  # the HIV study's null is narrow
def test_npmle_is_as_likely_as_mixsqp(name, data, r_results):
    z = data(f"{name}.csv").to_numpy()
    grid = np.linspace(z.min(), z.max(), 300)
    prior = NPMLEPrior(grid=grid).fit(z)
    log_likelihood = np.log(stats.norm.pdf(z - grid) @ prior.weights_[0]).mean()
    assert log_likelihood >= r_results[name]["mixsqp"]["mean_loglik"] - 1e-6
    assert prior.optimality_gap_[0] <= 1e-7


def test_npmle_matches_mixsqp_with_standard_errors(data, r_results):
    X, reference = data("woba.csv")[["x", "s"]], r_results["woba"]["mixsqp"]
    with pytest.warns(DataWarning, match="estimates fall with"):
        prior = NPMLEPrior(Normal(sd_column="s"), grid=300).fit(X)
    assert prior.score_samples(X).mean() >= reference["mean_loglik"] - 1e-6
    assert_allclose(prior.transform(X)[:, 0], reference["posterior_mean"], atol=1e-3)


def test_npmle_with_exposures_meets_the_optimality_conditions(data):
    X = data("norberg.csv")[["Death", "Exposure"]]
    prior = NPMLEPrior(Poisson(exposure_column="Exposure")).fit(X)
    likelihood = stats.poisson.pmf(X[["Death"]], X[["Exposure"]].to_numpy() * prior.support_)
    assert (likelihood.T / (likelihood @ prior.weights_[0])).mean(axis=1).max() < 1 + 1e-6
    assert prior.transform(X).std() < (X.Death / X.Exposure).std() / 2


def test_grid_search_of_a_pipeline_on_the_prostate_data(data):
    z = data("prostate_z.csv")
    pipeline = make_pipeline(StandardScaler(with_std=False), TweedieShrinker(LindseyDensity()))
    grid = {
        "tweedieshrinker__marginal__df": [1, 3, 5, 7],
        "tweedieshrinker__marginal__penalty": [0, 1],
    }
    search = GridSearchCV(pipeline, grid, cv=KFold(5, shuffle=True, random_state=0)).fit(z)
    assert search.best_params_["tweedieshrinker__marginal__df"] > 1
    # Most genes are null, so the risk is far below the raw z-values' 1.
    assert -0.3 < search.best_score_ < 0
    assert np.abs(search.transform(z)[z.z.abs() < 1.5]).max() < 0.5
