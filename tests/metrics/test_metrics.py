import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skeb import GModelPrior, LindseyDensity, NormalPrior, TweedieShrinker
from skeb._core.family import COMMON
from skeb.datasets import make_two_towers
from skeb.families import Binomial, ChiSquared, Gamma, Normal, Poisson
from skeb.metrics import held_out_risk, neg_eb_regret, oracle_risk, true_regret

QUANTILES = (np.arange(5000) + 0.5) / 5000


def test_oracle_risk_of_conjugate_priors():
    assert oracle_risk(stats.norm.ppf(QUANTILES, 3, 2), Normal(2)) == pytest.approx(2, rel=1e-3)
    assert oracle_risk(stats.gamma.ppf(QUANTILES, 4), Poisson()) == pytest.approx(2, rel=1e-3)
    assert oracle_risk(QUANTILES, Binomial(10)) == pytest.approx(1 / 72, rel=1e-3)


def test_oracle_with_unequal_errors_needs_the_cases():
    means, family = stats.norm.ppf(QUANTILES), Normal(sd_column=1)
    assert oracle_risk(means, family, [[0, 1], [1, 2]]) == pytest.approx(0.65, rel=1e-3)
    with pytest.raises(ValueError, match="Pass X"):
        oracle_risk(means, family)


def test_true_regret_of_a_linear_rule():
    fit = NormalPrior().fit(np.random.default_rng(0).normal(0, 2, (1000, 1)))
    at_0, at_1 = fit.transform([[0], [1]])[:, 0]
    expected = at_0**2 + 2 * (at_1 - at_0 - 0.5) ** 2
    assert true_regret(fit, stats.norm.ppf(QUANTILES)) == pytest.approx(expected, rel=2e-3)


@pytest.mark.thorough
@pytest.mark.parametrize("family", [Normal(), Poisson(), Gamma(8), ChiSquared(3)])
def test_held_out_risk_and_regret_agree_with_the_truth(family):
    rng = np.random.default_rng(0)
    parameters = rng.choice([1.0, 2.0, 9.0], 20_000)
    samples = [family._sample(parameters, 0 * parameters, COMMON, rng)[:, None] for _ in range(11)]
    poor = GModelPrior(family, df=1, grid=np.linspace(0.5, 12, 30)).fit(samples.pop())
    regret = true_regret(poor, parameters)
    risks = [held_out_risk(poor, X) for X in samples]
    regrets = [-neg_eb_regret(poor, X) for X in samples]
    assert abs(np.mean(risks) - oracle_risk(parameters, family) - regret) < 4 * stats.sem(risks)
    assert abs(np.mean(regrets) - regret) < 4 * stats.sem(regrets)


def test_the_binomial_regret_is_a_loss_of_log_likelihood():
    rng = np.random.default_rng(0)
    X = rng.binomial(10, rng.choice([0.1, 0.9], (50_000, 1)))
    flat = GModelPrior(Binomial(10), penalty=1e9, grid=QUANTILES[::10]).fit(X)
    assert held_out_risk(flat, X) == pytest.approx(np.log(11), abs=0.01)
    divergence = np.log(11) - stats.entropy(np.bincount(X[:, 0]))
    assert -neg_eb_regret(flat, X) == pytest.approx(divergence, abs=0.002)


def test_the_scorer_ranks_a_pipeline_as_score_does():
    X = make_two_towers(random_state=0)[0]
    pipeline = make_pipeline(
        FunctionTransformer(np.negative), "passthrough", TweedieShrinker(LindseyDensity())
    )
    grid, cv = {"tweedieshrinker__marginal__df": [2, 4, 7]}, KFold(3, shuffle=True, random_state=0)
    plain, regret = (
        GridSearchCV(pipeline, grid, cv=cv, scoring=s).fit(X).cv_results_
        for s in (None, neg_eb_regret)
    )
    assert_array_equal(plain["rank_test_score"], regret["rank_test_score"])
    assert np.ptp(plain["mean_test_score"] - regret["mean_test_score"]) < 1e-12
    assert abs(regret["mean_test_score"].max()) < 0.05


@pytest.mark.parametrize("several", [False, True])
def test_the_scorer_receives_routed_weights(several):
    values, counts = np.unique(make_two_towers(random_state=1)[0].round(1), return_counts=True)
    X, cv = values[:, None], KFold(2, shuffle=True, random_state=0)
    expected = []
    for train, test in cv.split(X):
        fit = NormalPrior().fit(np.repeat(X[train], counts[train], axis=0))
        expected.append(neg_eb_regret(fit, np.repeat(X[test], counts[test], axis=0)))
    settings = {"cv": cv, "scoring": {"score": neg_eb_regret} if several else neg_eb_regret}
    with config_context(enable_metadata_routing=True):
        prior = NormalPrior().set_fit_request(sample_weight=True)
        scores = cross_validate(prior, X, params={"sample_weight": counts}, **settings)
        search = GridSearchCV(prior, {"family__sd": [1]}, refit=False, **settings)
        search.fit(X, sample_weight=counts)
    assert scores["test_score"] == pytest.approx(expected)
    assert search.cv_results_["mean_test_score"][0] == pytest.approx(np.mean(expected))


def test_the_scorer_works_among_several_without_routing():
    X, scoring = make_two_towers(200, random_state=1)[0], {"score": neg_eb_regret}
    search = GridSearchCV(NormalPrior(), {"family__sd": [1]}, scoring=scoring, refit=False, cv=2)
    plain = search.fit(X).cv_results_["mean_test_score"]
    weighted = search.fit(X, sample_weight=np.ones(200)).cv_results_["mean_test_score"]
    assert weighted == pytest.approx(plain)


def test_an_estimator_without_means_is_refused():
    with pytest.raises(ValueError, match="does not estimate means"):
        neg_eb_regret(StandardScaler().fit([[0], [1]]), [[0]])
