import pickle

import numpy as np
import pytest
from sklearn.base import BaseEstimator, clone
from sklearn.utils import estimator_checks, get_tags

import skeb

pytestmark = [
    pytest.mark.filterwarnings("ignore::skeb.exceptions.FallbackWarning"),
    pytest.mark.filterwarnings("ignore::skeb.exceptions.DataWarning"),
    pytest.mark.filterwarnings("ignore:No features were selected"),
]

PUBLIC = [getattr(skeb, name) for name in skeb.__all__]
ESTIMATORS = [
    kind() for kind in PUBLIC if isinstance(kind, type) and issubclass(kind, BaseEstimator)
]
ESTIMATORS = [
    e.set_params(n_boot=5, random_state=0) if hasattr(e, "n_boot") else e for e in ESTIMATORS
]
VARIANTS = [
    skeb.NPMLEPrior(roughness=20, atom=0),
    skeb.AveragedPrior(by_noise=False),
    skeb.CovariateShrinker(marginal=skeb.LindseyDensity()),
    skeb.SiblingShrinker(window=1.0, marginal=skeb.NormalPrior(), min_cases=5),
    skeb.VariableVarianceTweedie(t_df=10),
    skeb.LocalFdr("mle", skeb.LindseyDensity()),
    skeb.LocalFdr(marginal=skeb.NormalPrior(), covariates=-1, side="right"),
    skeb.SelectLocalFdr("moderated", min_features=2),
    skeb.SelectLocalFdr(null="permutation", min_features=2, random_state=0),
    skeb.InteractionScreen(min_interactions=1),
    skeb.TweedieShrinker(skeb.LindseyDensity(df="cv"), monotone=True),
    skeb.TweedieShrinker(skeb.GModelPrior(atom=0)),
    skeb.ScaleMixturePrior(skeb.families.Normal(sd_df=5)),
]
# The checks fit an estimator hundreds of times. These share TweedieShrinker's costly default prior.
COSTLY = (
    skeb.AveragedPrior,
    skeb.ChiSquaredTweedie,
    skeb.CovariateShrinker,
    skeb.LocalFdr,
    skeb.MultivariateShrinker,
    skeb.OptOutShrinker,
    skeb.RelevanceShrinker,
    skeb.SiblingShrinker,
)
QUICK = [own for own in ESTIMATORS if type(own) not in COSTLY]
LONG = [own for own in ESTIMATORS if type(own) in COSTLY] + VARIANTS
ESTIMATORS += VARIANTS
EXTRA_CHECKS = [
    "check_dataframe_column_names_consistency",
    "check_get_feature_names_out_error",
    "check_transformer_get_feature_names_out",
    "check_transformer_get_feature_names_out_pandas",
    "check_set_output_transform",
    "check_set_output_transform_pandas",
    "check_global_output_transform_pandas",
    "check_set_output_transform_polars",
    "check_param_validation",
]


@estimator_checks.parametrize_with_checks(QUICK)
def test_default_checks(estimator, check):
    check(estimator)


@pytest.mark.thorough
@estimator_checks.parametrize_with_checks(LONG)
def test_default_checks_of_costly_fits(estimator, check):
    check(estimator)


# Some of these fit on a frame and transform an array on purpose.
@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("check", EXTRA_CHECKS)
@pytest.mark.parametrize(
    "estimator", QUICK + [pytest.param(own, marks=pytest.mark.thorough) for own in LONG], ids=repr
)
def test_checks_outside_the_default_suite(estimator, check):
    getattr(estimator_checks, check)(type(estimator).__name__, clone(estimator))


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_no_tag_switches_checks_off(estimator):
    tags = get_tags(estimator)
    assert tags.requires_fit and tags.input_tags.two_d_array
    assert not (tags._skip_test or tags.no_validation or tags.non_deterministic)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_a_full_sized_fit_pickles_and_clones(estimator):
    rng = np.random.default_rng(0)
    X = rng.gamma(2, size=(300, 3))
    y = (X[:, 0] + rng.normal(size=300) > 2).astype(int)
    fitted = clone(estimator).fit(X, y)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(fitted)).transform(X), fitted.transform(X)
    )
    assert not hasattr(clone(fitted), "n_features_in_")
