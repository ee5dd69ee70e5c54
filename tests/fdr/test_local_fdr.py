import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skeb import (
    GModelPrior,
    LindseyDensity,
    LocalFdr,
    NPMLEPrior,
    ScaleMixturePrior,
    ScoreMatchingDerivative,
    TweedieShrinker,
)
from skeb.datasets import make_chi_squared
from skeb.exceptions import DataWarning
from skeb.families import ChiSquared, Normal, Poisson

LOCFDR = LindseyDensity(df=7, bins=119)


def two_groups(n, seed=0, share=0.1):
    rng = np.random.default_rng(seed)
    means = np.where(rng.random((n, 1)) < share, rng.normal(3.5, 1, (n, 1)), 0)
    return rng.normal(means), means[:, 0]


def true_fdr(z):
    null = 0.9 * stats.norm.pdf(z)
    return null / (null + 0.1 * stats.norm.pdf(z, 3.5, np.sqrt(2)))


@pytest.mark.parametrize("marginal", [None, LOCFDR])
@pytest.mark.parametrize(("null", "allowed"), [("mle", 0.005), ("central_matching", 0.02)])
@pytest.mark.parametrize("name", ["prostate_z", "hiv_z"])
def test_empirical_null_matches_locfdr(name, null, allowed, marginal, data, r_results):
    fit, expected = (
        LocalFdr(null, marginal).fit(data(f"{name}.csv")),
        r_results[name]["locfdr"][null],
    )
    ours = np.ravel([fit.null_mean_, fit.null_sd_, fit.pi0_])
    print(name, null, ours.round(4), expected)
    assert_allclose(ours, [expected["mean"], expected["sd"], min(expected["pi0"], 1)], atol=allowed)


@pytest.mark.filterwarnings("ignore:The centre of the data")
@pytest.mark.parametrize("null", ["theoretical", "mle", "central_matching"])
@pytest.mark.parametrize("name", ["prostate_z", "hiv_z"])
def test_discoveries_match_locfdr(name, null, data, r_results):
    found = (LocalFdr(null, LOCFDR).fit_transform(data(f"{name}.csv")) <= 0.2).sum()
    print(name, null, found)
    assert found == pytest.approx(r_results[name]["locfdr"]["count_fdr_below_0.2"][null], rel=0.05)


def test_the_22_prostate_genes(data):
    fit = LocalFdr(marginal=GModelPrior(grid=np.linspace(-3, 3, 31), atom=0))
    assert (fit.fit_transform(data("prostate_z.csv") / 1.06) <= 0.2).sum() == 22
    assert fit.pi0_[0] == pytest.approx(0.943, abs=5e-4)


@pytest.mark.parametrize("name", ["hiv_z", "leukemia_z", "police_z"])
def test_a_contradicted_null_is_reported(name, data):
    with pytest.warns(DataWarning, match="empirical null, null='mle'"):
        assert LocalFdr().fit(data(f"{name}.csv")).pi0_[0] <= 1


@pytest.mark.parametrize("marginal", [None, LindseyDensity(df="cv"), ScoreMatchingDerivative()])
def test_local_fdr_and_power_near_the_truth(marginal):
    Z, means = two_groups(100_000)
    fit = LocalFdr(marginal=marginal).fit(Z)
    assert np.abs(fit.transform(Z) - true_fdr(Z)).mean() < 0.015
    assert fit.expected_nonnull_fdr_[0] == pytest.approx(true_fdr(Z[means != 0]).mean(), abs=0.02)
    found = Z[Z[:, 0] > 3]
    assert np.abs(fit.nonnull_posterior(found).mean() - (found + 3.5) / 2).mean() < 0.2


def test_remark_h():
    Z, at = two_groups(5000)[0], [[2.5], [4.0]]
    fit, overall = LocalFdr(marginal=LOCFDR).fit(Z), TweedieShrinker(LOCFDR).fit(Z).posterior(at)
    nonnull, share = fit.nonnull_posterior(at), 1 - fit.transform(at)
    assert_allclose(share * nonnull.mean(), overall.mean())
    assert_allclose(
        share * (nonnull.var() + nonnull.mean() ** 2), overall.var() + overall.mean() ** 2
    )


@pytest.mark.parametrize(("n", "rtol"), [(3000, 1e-9), (100_000, 0.05)])
def test_tail_rates_against_counting(n, rtol):
    Z = two_groups(n)[0]
    fit = LocalFdr().fit(Z)
    for side, p in [
        ("left", stats.norm.cdf(Z)),
        ("right", stats.norm.sf(Z)),
        (None, 2 * stats.norm.sf(abs(Z))),
    ]:
        ranks = stats.rankdata(p, axis=0)
        enough = ranks > (0 if n < 20_000 else 200)
        expected = np.minimum(fit.pi0_ * p * n / ranks, 1)
        assert_allclose(fit.tail_fdr(Z, side)[enough], expected[enough], rtol=rtol)
        adjusted = stats.false_discovery_control(p)
        assert_allclose(fit.benjamini_hochberg(Z, side)[enough], adjusted[enough], rtol=rtol)
        assert_allclose(fit.qvalues(Z, side)[enough], fit.pi0_ * adjusted[enough], rtol=rtol)


@pytest.mark.parametrize("marginal", [None, LOCFDR])
@pytest.mark.parametrize("null", ["mle", "central_matching"])
def test_an_empirical_null_absorbs_a_change_of_scale(null, marginal):
    for family, X, shift in [
        (Normal(), two_groups(15_000)[0], 0.4),
        (ChiSquared(7), make_chi_squared(15_000, random_state=0)[0], 0),
    ]:
        plain, moved = (LocalFdr(null, marginal, family).fit(Y) for Y in (X, shift + 1.5 * X))
        assert_allclose(moved.null_sd_, 1.5 * plain.null_sd_, rtol=0.03)
        assert np.abs(moved.transform(shift + 1.5 * X) - plain.transform(X)).mean() < 0.02
        assert plain.pi0_[0] == pytest.approx(0.9, abs=0.05)


def test_unequal_errors():
    rng = np.random.default_rng(0)
    sd, means = np.exp(rng.uniform(-1, 1, 15_000)), np.where(rng.random(15_000) < 0.1, 4.0, 0)
    X = np.c_[rng.normal(means, sd), sd]
    null = 0.9 * stats.norm.pdf(X[:, 0], 0, sd)
    fit = LocalFdr(family=Normal(sd_column=1)).fit(X)
    assert (
        np.abs(fit.transform(X)[:, 0] - null / (null + 0.1 * stats.norm.pdf(X[:, 0], 4, sd))).mean()
        < 0.025
    )
    assert_allclose(fit.transform([[0, 0], [1, 0], [1, np.inf]])[:, 0], [1, 0, fit.pi0_[0]])


def test_counts_are_refused():
    with pytest.raises(ValueError, match="p_to_z"):
        LocalFdr(family=Poisson()).fit([[1], [2]])


@pytest.mark.slow
@pytest.mark.parametrize("family", [Normal(), ChiSquared(7)])
def test_calibration_at_a_tail_fdr_of_a_tenth(family):
    def selections(share, seed):
        if isinstance(family, Normal):
            X, effects = two_groups(3000, seed, share)
        else:
            X, effects = make_chi_squared(3000, null_share=1 - share, random_state=seed)
        return effects[LocalFdr(family=family).fit(X).tail_fdr(X)[:, 0] <= 0.1]

    proportion = np.mean([np.mean(selections(0.1, seed) == 0) for seed in range(100)])
    alarms = np.mean([len(selections(0, seed)) > 0 for seed in range(300)])
    print(f"false discovery proportion {proportion:.3f}; runs of noise that select {alarms:.3f}")
    assert proportion <= 0.12
    assert alarms <= 0.15


@pytest.mark.parametrize(
    "marginal", [NPMLEPrior(atom=0), ScaleMixturePrior(), ScaleMixturePrior(atom_bonus=9)], ids=repr
)
def test_an_atom_that_the_data_cannot_pin_down_does_not_turn_noise_into_discoveries(marginal):
    for Z in np.random.default_rng(0).normal(size=(8, 2000, 1)):
        assert (LocalFdr(marginal=marginal).fit_transform(Z) <= 0.2).sum() <= 3


@pytest.mark.parametrize("marginal", [NPMLEPrior(), NPMLEPrior(smoothing=0.2)], ids=repr)
def test_a_prior_without_an_atom_still_has_its_nulls_taken_out(marginal):
    fit = LocalFdr(marginal=marginal).fit(two_groups(20_000)[0])
    overall, nonnull = (
        view([[2.0]]).mean()[0, 0] for view in (fit.posterior, fit.nonnull_posterior)
    )
    assert abs(nonnull - 2.75) < abs(overall - 2.75) / 3


@pytest.mark.parametrize("spread", [10, 30])
def test_central_matching_ignores_strong_signals(spread):
    rng = np.random.default_rng(0)
    Z = rng.normal(np.r_[np.zeros(9000), rng.normal(0, spread, 1000)])[:, None]
    fit = LocalFdr("central_matching").fit(Z)
    assert_allclose([fit.null_sd_[0], fit.pi0_[0]], [1, 0.9], atol=0.07)


def test_a_heap_of_zeros_does_not_narrow_the_null():
    Z = np.random.default_rng(0).normal(size=(5000, 1))
    Z[:1000] = 0
    with pytest.warns(DataWarning, match="1000 cases are tied"):
        assert LocalFdr("mle").fit(Z).null_sd_[0] == pytest.approx(1, abs=0.07)
