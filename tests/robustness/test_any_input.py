"""Any finite input gives finite output in range, or an error that skeb wrote."""

import os
import traceback
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, event, given, settings
from hypothesis import strategies as st
from sklearn.base import clone

import skeb
from skeb.families import Binomial, ChiSquared, Gamma, Normal, Poisson

pytestmark = [
    pytest.mark.filterwarnings("ignore::skeb.exceptions.FallbackWarning"),
    pytest.mark.filterwarnings("ignore::skeb.exceptions.DataWarning"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore:No features were selected"),
]
quick = settings(
    max_examples=int(os.environ.get("SKEB_EXAMPLES", 8)),
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
    report_multiple_bugs=False,
    phases=[Phase.generate],
)


@st.composite
def columns(draw, n, largest=100):
    """Draw a bulk of any place, spread and coarseness, with a few arbitrary values in it."""
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    exponents = st.one_of(st.integers(-1, 2), st.integers(-largest, largest))
    values = rng.standard_t(draw(st.sampled_from([1, 30])), n)
    values = values.round(draw(st.sampled_from([9, 0, -9]))) * 10.0 ** draw(exponents)
    values += draw(st.sampled_from([0, 1])) * 10.0 ** draw(exponents)
    odd = draw(st.lists(st.floats(-(10.0**largest), 10.0**largest), max_size=min(n, 3)))
    values[: len(odd)] = odd
    return values


@st.composite
def problems(draw, families):
    """Draw a family, and cases that mostly keep its rules."""
    family, n = draw(st.sampled_from(families)), draw(st.sampled_from([1, 3, 20, 60, 300]))
    is_wide = isinstance(family, Normal | Gamma)
    x, other = (draw(columns(n, 100 if is_wide else 9)) for _ in range(2))
    if not isinstance(family, Normal):
        x = np.abs(x)
    if isinstance(family, Poisson):
        x = np.clip(x.round(), *family.support)
    if isinstance(family, Binomial):
        x, other = x.round(), x.round() + np.abs(other).round()
    return family, x[:, None] if family._noise_columns() is None else np.c_[x, np.abs(other)]


def attempt(action):
    """Run an action, and return None if skeb itself refuses the input."""
    try:
        return action()
    except ValueError as error:
        origin = traceback.extract_tb(error.__traceback__)[-1]
        if (
            Path(skeb.__file__).parent not in Path(origin.filename).parents
            or "raise" not in origin.line
        ):
            raise
        event(f"refused: {str(error)[:30]}")
        return None


def check_posterior(posterior, bounds=(-np.inf, np.inf)):
    table = posterior.to_frame()
    assert np.isfinite(table.drop(columns="estimate")).all().all()
    assert table[["posterior_mean", "lower", "upper"]].stack().between(*bounds).all()
    assert (table.lower <= table.upper).all() and (table.posterior_sd >= 0).all()
    assert table.lfsr.between(0, 1).all()


NORMALS = [Normal(), Normal(sd_column=1)]
ONE_DENSITY = [
    Normal(),
    Poisson(),
    Poisson(support=(1, 24)),
    ChiSquared(1),
    ChiSquared(7),
    Gamma(0.5),
    Gamma(30),
]
ALL = [
    *ONE_DENSITY,
    Normal(sd_column=1),
    Poisson(exposure_column=1),
    Binomial(trials_column=1),
    Gamma(shape_column=1),
]
SHRINKERS = [
    (skeb.AveragedPrior(), NORMALS),
    (skeb.AveragedPrior(), ALL),
    (skeb.GModelPrior(), ALL),
    (skeb.GModelPrior(atom=1, grid=20), ALL),
    (skeb.NPMLEPrior(), ALL),
    (skeb.NPMLEPrior(roughness=20, atom=1), ALL),
    (skeb.ScaleMixturePrior(), ALL),
    (skeb.BootstrapPrior(n_boot=3, random_state=0), ALL),
    (skeb.NormalPrior(), NORMALS),
    (skeb.OptOutShrinker(skeb.NPMLEPrior()), NORMALS),
    (skeb.TweedieShrinker(skeb.LindseyDensity()), ONE_DENSITY),
    (skeb.TweedieShrinker(skeb.LindseyDensity(basis="polynomial"), monotone=True), ONE_DENSITY),
    (skeb.TweedieShrinker(skeb.ScoreMatchingDerivative()), ONE_DENSITY),
    (skeb.TweedieShrinker(skeb.LocalLinearDensity()), ONE_DENSITY),
]


@pytest.mark.parametrize(
    ("estimator", "families"), SHRINKERS, ids=lambda value: type(value).__name__
)
@quick
@given(data=st.data())
def test_shrinkers(estimator, families, data):
    family, X = data.draw(problems(families))
    if fit := attempt(lambda: clone(estimator).set_params(family=family).fit(X)):
        check_posterior(fit.posterior(X[:30]), family._bounds)
        assert np.isfinite(fit.score(X[:30])) and np.isfinite(fit.score_samples(X[:30])).all()


@pytest.mark.parametrize("null", ["theoretical", "mle", "central_matching"])
@pytest.mark.parametrize("marginal", [None, skeb.LindseyDensity()], ids=repr)
@quick
@given(problem=problems([*NORMALS, ChiSquared(1), ChiSquared(7)]))
def test_false_discovery_rates(null, marginal, problem):
    family, X = problem
    if fit := attempt(lambda: skeb.LocalFdr(null, marginal, family).fit(X)):
        for rate in (
            fit.transform(X),
            fit.tail_fdr(X),
            fit.qvalues(X),
            fit.pi0_,
            fit.expected_nonnull_fdr_,
        ):
            assert np.all((rate >= 0) & (rate <= 1))
        check_posterior(fit.nonnull_posterior(X[:30]))


@pytest.mark.parametrize(
    ("estimator", "n_columns"),
    [
        (skeb.ChiSquaredTweedie(2), 1),
        (skeb.VariableVarianceTweedie(t_df=5), 1),
        (skeb.SkewedTweedie(0.3), 1),
        (skeb.CovariateShrinker(marginal=skeb.NormalPrior()), 2),
        (skeb.RelevanceShrinker(width=1.0, marginal=skeb.NormalPrior()), 2),
        (skeb.SiblingShrinker(window=1.0, marginal=skeb.NormalPrior()), 2),
    ],
    ids=repr,
)
@quick
@given(data=st.data(), n=st.sampled_from([2, 20, 200]))
def test_other_shrinkers(estimator, n_columns, data, n):
    X = np.abs(np.column_stack([data.draw(columns(n)) for _ in range(n_columns)]))
    if fit := attempt(lambda: clone(estimator).fit(X)):
        check_posterior(fit.posterior(X[:30]))


@pytest.mark.thorough
@pytest.mark.parametrize("correlation", [None, "estimate", 0.5 + 0.5 * np.eye(3)], ids=str)
@quick
@given(data=st.data(), n=st.sampled_from([2, 20, 200]), largest=st.sampled_from([3, 100]))
def test_multivariate_shrinker(correlation, data, n, largest):
    shared, *others = (data.draw(columns(n, largest)) for _ in range(5))
    errors = np.abs(others[3]) if data.draw(st.booleans()) else np.ones(n)
    X = np.c_[shared + others[0], shared + others[1], others[2], errors, errors[::-1]]
    shrinker = skeb.MultivariateShrinker(Normal(sd_column=[3, 3, 4]), noise_correlation=correlation)
    if fit := attempt(lambda: shrinker.fit(X)):
        posterior = fit.posterior(X[:30])
        assert np.isfinite([fit.transform(X[:30]), *posterior.interval(), posterior.std()]).all()
        assert np.isfinite(fit.score(X)) and np.isfinite(fit.covariance_).all()


@pytest.mark.parametrize(
    "estimator",
    [
        *(
            skeb.SelectLocalFdr(statistic)
            for statistic in ("auto", "welch", "f", "correlation", "chi2")
        ),
        skeb.SelectLocalFdr("moderated"),
        skeb.SelectLocalFdr(null="permutation", random_state=0),
        skeb.InteractionScreen(3, min_interactions=1),
    ],
    ids=repr,
)
@quick
@given(data=st.data(), n=st.sampled_from([2, 5, 40]), width=st.sampled_from([1, 4, 60]))
def test_screens(estimator, data, n, width):
    X, y = data.draw(columns(n * width)).reshape(n, width), data.draw(columns(n))
    y = y > np.median(y) if data.draw(st.booleans()) else y
    if fit := attempt(lambda: clone(estimator).fit(X, y)):
        assert np.isfinite(fit.transform(X)).all()
        assert np.isfinite(fit.summary().select_dtypes(float)).all().all()


@pytest.mark.parametrize("method", ["median", "probit"])
@quick
@given(draws=columns(200))
def test_posterior_scores(method, draws):
    draws = draws.reshape(10, 20)
    scores = skeb.PosteriorScores(method).fit_transform(draws)[:, 0]
    assert np.array_equal(np.isfinite(scores), np.ptp(draws, axis=1) > 0)
