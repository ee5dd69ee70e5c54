import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import AdaBoostRegressor, BaggingRegressor, StackingRegressor, VotingRegressor
from sklearn.feature_selection import RFECV
from sklearn.linear_model import LassoCV, Ridge
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from skeb import CovariateShrinker, NormalPrior
from skeb.families import Normal

RNG = np.random.default_rng(0)
COVARIATE, SE, COUNTS = RNG.random(200), RNG.uniform(0.3, 1.5, 200), RNG.integers(3, size=200)
X = np.c_[RNG.normal(6 * COVARIATE, SE), SE, COVARIATE]


def shrinker(regressor):
    return CovariateShrinker(2, regressor, NormalPrior(), Normal(sd_column=1), n_folds=2)


def scaled(regressor):
    return make_pipeline(StandardScaler(), regressor)


def members(second):
    return [("first", Ridge()), ("second", second)]


REGRESSORS = {
    "pipeline": scaled(Ridge()),
    "nested pipeline": scaled(scaled(Ridge())),
    "pipeline without weights": scaled(KNeighborsRegressor()),
    "search": GridSearchCV(Ridge(), {"alpha": [0.1, 1]}, cv=2),
    "search of a pipeline": GridSearchCV(scaled(Ridge()), {"ridge__alpha": [0.1, 1]}, cv=2),
    "search in a pipeline": scaled(
        RandomizedSearchCV(Ridge(), {"alpha": stats.uniform()}, n_iter=2, cv=2, random_state=0)
    ),
    "search among regressors": GridSearchCV(
        Pipeline([("last", Ridge())]), {"last": [Ridge(), KNeighborsRegressor()]}, cv=2
    ),
    "transformed target": TransformedTargetRegressor(scaled(Ridge()), transformer=StandardScaler()),
    "voting": VotingRegressor(members(Ridge(0.1))),
    "voting without weights": VotingRegressor(members(KNeighborsRegressor())),
    "stacking": StackingRegressor(members(scaled(Ridge())), cv=2),
    "bagging": BaggingRegressor(scaled(Ridge()), 3, random_state=0),
    "boosting": AdaBoostRegressor(n_estimators=5, random_state=0),
    "elimination": make_pipeline(PolynomialFeatures(), RFECV(Ridge(0.1), cv=2)),
    "own folds": LassoCV(cv=2),
}


@pytest.mark.thorough
@pytest.mark.parametrize("weights", [None, COUNTS], ids=["unweighted", "weighted"])
@pytest.mark.parametrize("name", REGRESSORS)
def test_any_regressor_finds_the_trend_with_routing_on_or_off(name, weights):
    plain = shrinker(REGRESSORS[name]).fit(X, sample_weight=weights).trend(X)
    with config_context(enable_metadata_routing=True):
        routed = shrinker(REGRESSORS[name]).fit(X, sample_weight=weights).trend(X)
    assert_array_equal(routed, plain)
    assert np.mean((plain[:, 0] - 6 * COVARIATE) ** 2) < 0.2 * np.var(6 * COVARIATE)


class Recorder(RegressorMixin, BaseEstimator):
    def fit(self, X, y, sample_weight=None):
        self.covariate_, self.weights_ = X[:, 0], sample_weight
        return self

    def predict(self, X):
        return X[:, 0]


class UnweightedRecorder(Recorder):
    def fit(self, X, y):
        return super().fit(X, y)


def first_fitted(regressor, **settings):
    return shrinker(regressor).fit(X, **settings)._models[0].trend.regressors[0]


@pytest.mark.parametrize("routing", [False, True])
def test_weights_reach_a_wrapped_regressor(routing):
    expected = first_fitted(Recorder(), sample_weight=COUNTS).weights_
    search = GridSearchCV(scaled(scaled(Recorder())), {}, cv=2)
    with config_context(enable_metadata_routing=routing):
        inner = first_fitted(search, sample_weight=COUNTS).best_estimator_[-1][-1]
    assert np.ptp(expected) > 0
    assert_array_equal(inner.weights_, expected)


def test_requests_for_weights_are_followed():
    bare = first_fitted(Recorder())
    with config_context(enable_metadata_routing=True):
        asks, declines = (Recorder().set_fit_request(sample_weight=s) for s in (True, False))
        scaler = StandardScaler().set_fit_request(sample_weight=True)
        pipeline = first_fitted(make_pipeline(scaler, asks))
        assert_allclose(pipeline[0].mean_, np.average(bare.covariate_, weights=bare.weights_))
        assert_array_equal(first_fitted(scaled(asks))[-1].weights_, bare.weights_)
        assert first_fitted(scaled(declines))[-1].weights_ is None


@pytest.mark.parametrize("regressor", [Recorder(), UnweightedRecorder()], ids=repr)
def test_rows_are_shuffled_alike_for_any_order_and_for_repeats(regressor):
    given = first_fitted(regressor, sample_weight=COUNTS)
    assert abs(stats.spearmanr(given.covariate_, np.arange(len(given.covariate_)))[0]) < 0.3
    repeated = RNG.permutation(X.repeat(COUNTS, axis=0))
    again = shrinker(regressor).fit(repeated)._models[0].trend.regressors[0]
    assert_array_equal(again.covariate_, given.covariate_)
    assert_array_equal(again.weights_, given.weights_)


def test_an_unshuffled_inner_search_interpolates():
    rng = np.random.default_rng(0)
    covariate = np.sort(rng.random(1000))
    truth = 2 * np.sin(25 * covariate)
    search = GridSearchCV(KNeighborsRegressor(), {"n_neighbors": [25, 300]}, cv=3)
    result = CovariateShrinker(regressor=search, marginal=NormalPrior()).fit_transform(
        np.c_[rng.normal(truth), covariate]
    )
    assert np.mean((result[:, 0] - truth) ** 2) < 0.1
