import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skeb
from skeb.families import Binomial, ChiSquared, Gamma, Normal, Poisson
from skeb.plotting import CalibrationDisplay
from skeb.plotting._misfit import compare

N = 1500
rng = np.random.default_rng(0)
SE, SIZES, PLACES = rng.uniform(0.5, 2, N), rng.integers(1, 200, N), rng.random(N)
EFFECTS = rng.normal(0, 1.5, N)
UNEQUAL = np.c_[rng.normal(EFFECTS, SE), SE]
Z = rng.normal(EFFECTS)[:, None]
COUNTS = rng.poisson(rng.gamma(8, 1, N))[:, None]
SLOPED = np.c_[rng.normal(EFFECTS + 6 * PLACES), PLACES]
BY_ERROR = Normal(sd_column=1)


def readings(estimator, X, fitted_to=None):
    fit = estimator.fit(X if fitted_to is None else fitted_to)
    return CalibrationDisplay.from_estimator(fit, X).table.reading.tolist()


def test_shift_and_spread_are_those_of_the_closed_form():
    fit = skeb.NormalPrior(BY_ERROR).fit(UNEQUAL)
    new = UNEQUAL * [0.8, 1] + [0.3, 0]
    residuals = (new[:, 0] - fit.mean_) / np.sqrt(fit.variance_ + SE**2)
    parts = [residuals, *np.split(residuals[np.argsort(SE)], 3)]
    table = CalibrationDisplay.from_estimator(fit, new).table
    assert table.cases.tolist() == [N, N / 3, N / 3, N / 3]
    assert_allclose(table["shift"], [part.mean() for part in parts], atol=0.015)
    assert_allclose(table.spread, [part.std() for part in parts], atol=0.015)


def test_a_density_is_added_up_as_the_closed_form_is():
    normal = stats.norm.ppf((np.arange(5000) + 0.5) / 5000)[:, None]
    fit = skeb.LindseyDensity(df=2, basis="polynomial").fit(2 * normal)
    curve = CalibrationDisplay.from_estimator(fit, 1.8 * normal + 0.2).curves
    assert_allclose(curve.excess, 0.1 - 0.1 * curve.predicted, atol=0.005)
    to_one_side = CalibrationDisplay.from_estimator(fit, 0.4 * normal + 3).table
    assert_allclose(to_one_side[["shift", "spread"]], [[1.5, 0.2]], atol=0.005)


@pytest.mark.parametrize(
    ("estimator", "X"),
    [
        (skeb.TweedieShrinker(family=BY_ERROR), np.c_[rng.normal(EFFECTS * SE, SE), SE]),
        (
            skeb.TweedieShrinker(family=Binomial(trials_column=1)),
            np.c_[rng.binomial(SIZES, rng.beta(2, 60, N)), SIZES],
        ),
        (
            skeb.TweedieShrinker(family=Poisson(1)),
            np.c_[rng.poisson(SIZES * rng.gamma(3, 0.003, N)), SIZES],
        ),
        (skeb.GModelPrior(Poisson(support=(6, None))), COUNTS[COUNTS >= 6][:300, None]),
        (skeb.GModelPrior(ChiSquared(3)), rng.noncentral_chisquare(3, EFFECTS**2 + 4)[:, None]),
        (skeb.TweedieShrinker(family=Gamma(2)), rng.gamma(2, np.exp(EFFECTS / 3))[:, None]),
        (
            skeb.NormalPrior(Normal(sd_column=1, sd_df=3)),
            UNEQUAL * np.c_[np.ones(N), np.sqrt(rng.chisquare(3, N) / 3)],
        ),
        (skeb.NormalPrior(Normal(z_cutoff=1.96)), Z[abs(Z) > 1.96][:, None]),
        (skeb.CovariateShrinker(1), SLOPED),
        (skeb.CovariateShrinker(1, marginal=skeb.LindseyDensity()), SLOPED),
        (skeb.SiblingShrinker(1, window=0.1, marginal=skeb.NormalPrior()), SLOPED),
        (skeb.LindseyDensity(family=Poisson()), COUNTS),
    ],
    ids=lambda own: repr(own) if hasattr(own, "fit") else "",
)
def test_a_sound_fit_passes_with_every_kind_of_noise(estimator, X):
    assert set(readings(estimator, X)) == {"fits"}


@pytest.mark.filterwarnings("ignore::skeb.exceptions.DataWarning")
def test_each_kind_of_misfit_gets_its_reading():
    prior, by_error = skeb.NormalPrior(), skeb.NormalPrior(BY_ERROR)
    assert readings(skeb.NormalPrior(Normal(3)), Z) == ["narrower than predicted"]
    assert readings(prior, 1.4 * Z, Z) == ["wider than predicted"]
    assert readings(prior, Z + 4 * np.sign(Z)) == ["another shape"]
    growing = np.c_[rng.normal(EFFECTS * SE, SE), SE]
    assert readings(by_error, growing)[1::2] == ["narrower than predicted", "wider than predicted"]
    rising = UNEQUAL + np.outer(SE, [2, 0])
    assert readings(by_error, rising)[1::2] == ["lower than predicted", "higher than predicted"]


def test_only_a_replication_shows_errors_that_are_too_small():
    first, second = np.random.default_rng(1).normal(EFFECTS, 1.5 * SE, (2, N))
    assert set(readings(skeb.NormalPrior(BY_ERROR), np.c_[first, SE])) == {"fits"}
    for se, expected in (SE, "wider than predicted"), (1.5 * SE, "fits"):
        table = skeb.shrink(first, se, marginal=skeb.NormalPrior())
        assert set(CalibrationDisplay.from_replication(table, second, se).table.reading) == {
            expected
        }


def test_a_replication_is_standardised_by_both_variances_and_skips_what_is_missing():
    table = pd.DataFrame({"posterior_mean": EFFECTS, "posterior_sd": 3.0})
    second = np.where(np.arange(N) < 100, np.nan, EFFECTS + 5 * Z[:, 0])
    result = CalibrationDisplay.from_replication(table, second, 4.0).table
    assert_allclose(result.iloc[:, :3], [[N - 100, Z[100:].mean(), Z[100:].std()]])


@pytest.mark.parametrize("name", ["trials", "exposure"])
def test_a_replication_of_small_counts_passes_unless_the_rates_have_changed(name):
    rng = np.random.default_rng(2)
    rates, size = rng.beta(2, 60, N), {name: SIZES}

    def counts(rates):
        return rng.binomial(SIZES, rates) if name == "trials" else rng.poisson(SIZES * rates)

    table = skeb.shrink_counts(counts(rates), **size)
    same, unrelated = (
        CalibrationDisplay.from_replication(table, counts(own), **size).table
        for own in (rates, rng.permutation(rates))
    )
    assert set(same.reading) == {"fits"}
    assert unrelated.reading["Most precise third"] == "wider than predicted"
    with pytest.warns(skeb.exceptions.DataWarning, match="pass the counts"):
        CalibrationDisplay.from_replication(table, table.estimate, np.sqrt(table.estimate / SIZES))
    for arguments, message in [
        ((table, table.estimate + 0.1), "whole numbers"),
        ((-table, 0 * SIZES), "must be from 0"),
        ((table, 0 * SIZES, 1.0), "exactly one"),
    ]:
        with pytest.raises(ValueError, match=message):
            CalibrationDisplay.from_replication(*arguments, **size)
    with pytest.raises(ValueError, match="Only 0 case"):
        CalibrationDisplay.from_replication(table, SIZES * np.nan, **size)


@pytest.mark.slow
@pytest.mark.parametrize("n", [30, 300, 3000])
def test_chance_crosses_the_band_in_about_one_table_of_twenty(n):
    rng = np.random.default_rng(n)
    tables = [compare(rng.normal(size=n), rng.random(n))[1] for _ in range(600)]
    assert 0.005 < np.mean([(table.reading != "fits").any() for table in tables]) < 0.07


def test_order_and_unusable_rows_change_nothing_and_weights_are_repeats():
    fit, weights = skeb.NormalPrior(BY_ERROR).fit(UNEQUAL), SIZES % 3
    repeated = np.r_[UNEQUAL.repeat(weights, axis=0)[::-1], [[np.nan, 1], [1, 0], [1, np.inf]]]
    weighted = CalibrationDisplay.from_estimator(fit, UNEQUAL, sample_weight=weights)
    assert_frame_equal(weighted.curves, CalibrationDisplay.from_estimator(fit, repeated).curves)
    assert weighted.table.cases.iloc[0] == weights.sum()


def test_many_cases_are_sampled_and_a_harmless_misfit_is_no_alarm():
    fit = skeb.NormalPrior().fit(Z)
    new = rng.normal(fit.mean_ + 0.08, np.sqrt(fit.variance_ + 1), (200_000, 1))
    table = CalibrationDisplay.from_estimator(fit, new).table
    assert table[["cases", "reading"]].to_numpy().tolist() == [[20_000, "fits"]]


def test_cases_of_equal_noise_stay_in_one_third():
    X = np.c_[Z, np.where(np.arange(N) < 400, 1.1, 1.0)]
    table = CalibrationDisplay.from_estimator(skeb.NormalPrior(BY_ERROR).fit(X), X).table
    assert table.cases.to_dict() == {"All cases": N, "Middle third": 1100, "Noisiest third": 400}


def test_the_lines_are_the_curves_of_a_named_column_in_a_pipeline():
    frame, ax = pd.DataFrame({"a": Z[:, 0], "b": Z[:, 0]}), plt.subplots()[1]
    model = make_pipeline(FunctionTransformer(np.negative), skeb.NormalPrior()).fit(frame)
    display = CalibrationDisplay.from_estimator(model, frame + np.array([0, 1]), column="b", ax=ax)
    assert display.ax_ is ax and ax.lines[0].get_label() == "All cases: lower than predicted"
    assert_allclose(ax.lines[0].get_ydata(), display.curves.excess)
    assert_frame_equal(pickle.loads(pickle.dumps(display)).plot().table, display.table)


def test_what_cannot_be_checked_is_refused():
    fit, series = skeb.NormalPrior().fit(Z), pd.Series(Z[:, 0])
    table = fit.posterior(Z).to_frame()
    for estimator, X, message in [
        (table, Z, "holds no fit"),
        (skeb.LocalFdr(marginal=skeb.NormalPrior()).fit(Z / Z.std()), Z, "LocalFdrDisplay"),
        (skeb.MultivariateShrinker().fit(Z), Z, "TweedieShrinker and the same family"),
        (skeb.ShrinkageEncoder(), Z, "from_replication"),
        (fit, Z[:9], "Only 9 case"),
        (fit, Z * np.nan, "Only 0 case"),
    ]:
        with pytest.raises(ValueError, match=message):
            CalibrationDisplay.from_estimator(estimator, X)
    for arguments, message in [
        ((table[["estimate"]], series, 1), "posterior_mean and posterior_sd"),
        ((table, series[1:], 1), "reindex"),
        ((table, series[::-1], 1), "do not match"),
        ((table, series, -series), "cannot be negative"),
        ((table, series * np.inf, 1), "[Ii]nfinit"),
        ((table, series * np.nan, 1), "Only 0 case"),
    ]:
        with pytest.raises(ValueError, match=message):
            CalibrationDisplay.from_replication(*arguments)
