"""The data that people really bring, and the right answer for each."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone

import skeb
from skeb import LocalFdr, TweedieShrinker
from skeb.exceptions import DataWarning, FallbackWarning
from skeb.families import Binomial, ChiSquared, Gamma, Normal, Poisson

ANY_FAMILY = [
    skeb.AveragedPrior(),
    skeb.GModelPrior(),
    skeb.NPMLEPrior(),
    skeb.ScaleMixturePrior(center="median"),
    skeb.BootstrapPrior(n_boot=10, random_state=0),
]
PRIORS = [*ANY_FAMILY, skeb.NormalPrior()]
DENSITIES = [skeb.LindseyDensity(), skeb.ScoreMatchingDerivative(), skeb.LocalLinearDensity()]
MARGINALS = PRIORS + DENSITIES
WITH_ERRORS = Normal(sd_column=1)


def each(marginals):
    return pytest.mark.parametrize("marginal", marginals, ids=lambda m: type(m).__name__)


def ordinary(n=5000, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(np.where(rng.random((n, 1)) < 0.1, rng.normal(0, 2.5, (n, 1)), 0))


def frame(marginal, X, family=None, at=None):
    return TweedieShrinker(marginal, family).fit(X).posterior(X if at is None else at).to_frame()


@each(PRIORS)
@pytest.mark.filterwarnings("ignore::skeb.exceptions.FallbackWarning")
def test_cases_known_exactly_are_unchanged_and_left_out(marginal):
    X = np.array([[1, 0], [2, 0], [3, 1], [4, 1]])
    with pytest.warns(DataWarning, match="^2 case") as caught:
        table = frame(marginal, X, WITH_ERRORS)
    assert sum(record.category is DataWarning for record in caught) == 1
    assert_array_equal(table[:2], [[1, 1, 0, 1, 1, 0], [2, 2, 0, 2, 2, 0]])
    assert_allclose(table[2:], frame(marginal, X[2:], WITH_ERRORS))


@each(PRIORS)
def test_an_infinite_error_gives_the_prior(marginal):
    X = np.c_[3 + 2 * ordinary(500), np.ones(500)]
    X[0] = 1e6, np.inf
    fit = clone(marginal).set_params(family=WITH_ERRORS).fit(X)
    mean = fit.weights_[0] @ fit.support_[0]
    sd = np.sqrt(fit.weights_[0] @ ((fit.support_[0] - mean) ** 2 + fit.spreads_[0] ** 2))
    row = fit.posterior(X).to_frame().iloc[0]
    assert_allclose([row.posterior_mean, row.posterior_sd], [mean, sd], rtol=0.005)
    assert_allclose([mean, sd], [X[1:, 0].mean(), np.sqrt(X[1:, 0].var() - 1)], rtol=0.25)


@each(MARGINALS)
@pytest.mark.parametrize("outlier", [200, -1000])
def test_one_outlier_changes_nothing_else(marginal, outlier):
    X = ordinary()
    spoiled = np.r_[X, [[outlier]]]
    for estimator in (TweedieShrinker(marginal), LocalFdr(marginal=marginal)):
        clean, dirty = clone(estimator).fit_transform(X), clone(estimator).fit_transform(spoiled)
        assert np.abs(dirty[:-1] - clean).mean() < 0.005
        assert dirty[-1, 0] == pytest.approx(
            0 if isinstance(estimator, LocalFdr) else outlier, abs=0.2
        )


@pytest.mark.parametrize(
    ("family", "draw", "far"),
    [
        (Normal(), lambda rng: rng.normal(0, 2, 2000), [-1e9, -300, -30, 30, 300, 1e9]),
        (Poisson(), lambda rng: rng.poisson(rng.gamma(2, size=2000)), [100, 1e3, 1e6, 1e9]),
        (ChiSquared(3), lambda rng: 2 * rng.chisquare(3, 2000), [500, 1e4, 1e7]),
        (Gamma(20), lambda rng: rng.gamma(10, size=2000), [1e-4, 0.1, 1e3, 1e6]),
        (Binomial(1000), lambda rng: rng.binomial(1000, 0.02, 2000), [300, 600, 990]),
    ],
)
def test_the_default_leaves_a_far_new_case_near_its_own_estimate(family, draw, far):
    table = frame(None, draw(np.random.default_rng(0))[:, None], family, np.array(far)[:, None])
    assert_allclose(table.posterior_mean, table.estimate, rtol=0.1)
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()


@each(MARGINALS)
def test_far_new_cases_are_finite_and_ordered(marginal):
    at = np.array([-1e100, -1e4, -50, -12, 12, 50, 1e4, 1e100])[:, None]
    table = frame(marginal, ordinary(), at=at)
    assert np.isfinite(table).all().all() and np.all(np.diff(table.posterior_mean) >= -1e-9)


@pytest.mark.thorough
@each(PRIORS)
@pytest.mark.parametrize("unit", [1e-100, 1e-9, 1e12, 1e100])
def test_units_and_errors_over_six_orders(marginal, unit):
    rng = np.random.default_rng(0)
    sd = 10 ** rng.uniform(-3, 3, 600)
    X = np.c_[rng.normal(1, np.hypot(1, sd)), sd]
    table = frame(marginal, X, WITH_ERRORS)
    scaled = frame(marginal, unit * X, WITH_ERRORS) / np.r_[np.full(5, unit), 1]
    assert_allclose(scaled, table, atol=2e-3, rtol=1e-3)
    precise = sd < 0.02
    assert np.all(np.abs(table.posterior_mean - X[:, 0])[precise] < 3 * sd[precise])
    assert np.abs(table.posterior_mean[sd > 50] - 1).max() < 0.3


@each(MARGINALS)
@pytest.mark.parametrize("decimals", [1, 0])
def test_rounded_values(marginal, decimals):
    X = 20 + ordinary()  # positive, so that whole numbers look like counts
    rounded = X.round(decimals)
    exact, coarse = (
        frame(marginal, rows, at=rounded[:500]).posterior_mean for rows in (X, rounded)
    )
    assert np.abs(coarse - exact).mean() < (0.03 if decimals else 0.1)
    assert LocalFdr(marginal=skeb.LindseyDensity()).fit(rounded - 20).pi0_[0] == pytest.approx(
        0.93, abs=0.05
    )


@each(MARGINALS)
@pytest.mark.filterwarnings("ignore::skeb.exceptions.FallbackWarning")
def test_equal_and_heavily_tied_values(marginal):
    with pytest.warns(DataWarning, match="vary less than their stated noise"):
        assert_allclose(frame(marginal, np.full((200, 1), 2.5)).posterior_mean, 2.5, atol=0.05)
    tied = np.r_[np.zeros((900, 1)), 2 * ordinary(100)]
    with pytest.warns(DataWarning, match="^900 cases are tied") as caught:
        means = frame(marginal, tied).posterior_mean
    assert sum(record.category is DataWarning for record in caught) == 1
    assert np.abs(means[:900]).max() < 0.3 and np.abs(means).max() < np.abs(tied).max() + 2


@each([m for m in MARGINALS if not isinstance(m, skeb.NormalPrior)])
@pytest.mark.parametrize("n", [5, 15, 50])
def test_few_cases_get_a_warning_and_still_gain(marginal, n):
    rng, errors = np.random.default_rng(0), []
    for _ in range(10):
        means = rng.normal(2, 0.7, (n, 1))
        with pytest.warns(FallbackWarning, match=f"Only {n} case"):
            shrunk = TweedieShrinker(marginal).fit_transform(X := rng.normal(means))
        errors.append([np.mean((shrunk - means) ** 2), np.mean((X - means) ** 2)])
    assert np.divide(*np.mean(errors, axis=0)) < 0.9


@pytest.mark.filterwarnings("ignore::skeb.exceptions.DataWarning")
@pytest.mark.filterwarnings("ignore::skeb.exceptions.FallbackWarning")
@pytest.mark.parametrize("null", ["theoretical", "mle", "central_matching"])
@pytest.mark.parametrize("marginal", [None, skeb.LindseyDensity(df=7)])
@pytest.mark.parametrize("means", [[0], [6], [-3, 3], [0, 0, 0, 40]])
def test_rates_are_valid_whatever_the_signal(means, marginal, null):
    rng = np.random.default_rng(0)
    Z = rng.normal(rng.choice(means, (3000, 1)))
    fit = LocalFdr(null, marginal).fit(Z)
    rates = [
        fit.transform(Z),
        fit.tail_fdr(Z),
        fit.qvalues(Z),
        fit.posterior(Z).lfsr(),
        fit.pi0_,
        fit.expected_nonnull_fdr_,
    ]
    assert all(np.all((rate >= 0) & (rate <= 1)) for rate in rates)
    if null == "theoretical":
        assert fit.pi0_[0] == pytest.approx(np.mean(np.equal(means, 0)), abs=0.05)


@pytest.mark.parametrize("null", ["mle", "central_matching"])
def test_a_failed_empirical_null_says_why_and_what_to_use(null):
    rng = np.random.default_rng(0)
    with pytest.warns(FallbackWarning, match="two humps.*null='theoretical'"):
        assert LocalFdr(null).fit(rng.normal(rng.choice([-3, 3], (3000, 1)))).null_sd_[0] == 1


@pytest.mark.thorough
@each(ANY_FAMILY)
@pytest.mark.parametrize("n", [300, 5000])
def test_counts_in_the_millions(marginal, n):
    rng = np.random.default_rng(0)
    rates = rng.lognormal(15, 1, n)
    table = frame(marginal, rng.poisson(rates)[:, None], Poisson())
    assert np.mean((table.posterior_mean - rates) ** 2 / rates) < 1.2
    assert np.mean((table.lower < rates) & (rates < table.upper)) > 0.92


def test_lindsey_needs_no_bin_per_integer():
    counts = np.random.default_rng(0).poisson(5e6, (5000, 1))
    fit = TweedieShrinker(skeb.LindseyDensity(), Poisson()).fit(counts)
    assert fit.marginal_.counts_.size < 500 and fit.marginal_.counts_.sum() == 5000
    assert fit.transform(counts).std() < 0.2 * counts.std()


@each(ANY_FAMILY)
@pytest.mark.parametrize(
    "family", [Poisson(exposure_column=1), Binomial(trials_column=1)], ids=repr
)
def test_all_zeros_and_cases_without_information(marginal, family):
    sizes = np.r_[0, np.arange(1, 200) % 20 + 1]
    zeros = frame(marginal, np.c_[0 * sizes, sizes], family)
    assert zeros.posterior_mean.between(0, 0.05).all()
    X = np.c_[np.random.default_rng(0).binomial(sizes, 0.3), sizes]
    fit = clone(marginal).set_params(family=family).fit(X)
    assert fit.transform(X)[0, 0] == pytest.approx(fit.weights_[0] @ fit.support_[0])
    assert fit.transform(X)[0, 0] == pytest.approx(0.3, abs=0.05)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("deseq2_airway.csv.gz", "log2FoldChange", "lfcSE"),
        ("gwas_sle.csv", "beta", "se"),
        ("neighborhoods.csv", "p25_coef", "p25_se"),
        ("woba.csv", "x", "s"),
    ],
)
@pytest.mark.filterwarnings("ignore:57 case")
@pytest.mark.filterwarnings("ignore:The estimates (rise|fall) with")  # in the last two
def test_real_tables_as_pandas_reads_them(name, value, error, data):
    table = data(name)
    result = skeb.shrink(table[value], table[error])
    present = table[[value, error]].notna().all(axis=1)
    assert np.isfinite(result[present]).all().all() and result.posterior_mean[~present].isna().all()
    assert (
        result.lfsr.dropna().between(0, 1).all() and (result.lower <= result.upper)[present].all()
    )
    assert result.posterior_mean.std() < result.estimate.std()
    assert (
        np.nanmax(np.abs(result.posterior_mean - result.estimate) / table[error].replace(0, 1)) < 6
    )
    shuffled = table.sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(
        skeb.shrink(shuffled[value], shuffled[error]).sort_index(), result
    )
    assert stats.spearmanr(result.posterior_mean[present], result.estimate[present]).statistic > 0.5


@pytest.mark.parametrize("shape", [0.05, 0.1, 0.5])
def test_a_gamma_of_tiny_shape(shape):
    rng = np.random.default_rng(0)
    means = rng.lognormal(size=(2000, 1))
    X = rng.gamma(shape, means / shape)
    shrunk = TweedieShrinker(family=Gamma(shape)).fit_transform(X)
    assert abs(shrunk.mean() - means.mean()) < 3 * stats.sem(X[:, 0])
    assert np.mean((shrunk - means) ** 2) < np.mean((X - means) ** 2) / 3


@pytest.mark.filterwarnings("ignore:The centre of the data")
@pytest.mark.parametrize("screen", [skeb.InteractionScreen(), skeb.SelectLocalFdr(k=3)], ids=repr)
def test_selections_from_rare_features_and_a_rare_class_are_flagged(screen):
    rng = np.random.default_rng(0)
    with pytest.warns(DataWarning, match="Drop the rarest features"):
        screen.fit(rng.random((1000, 100)) < 0.05, rng.random(1000) < 0.05)
