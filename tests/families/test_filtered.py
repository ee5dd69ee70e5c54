import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import skeb
from skeb.exceptions import DataWarning
from skeb.families import Normal

CUTOFFS = {"two-sided": 1.96, "one-sided": (-np.inf, 1.64)}
EFFECTS = {
    "normal": lambda rng, n: rng.normal(0, 1.2, n),
    "small": lambda rng, n: rng.normal(0, 0.5, n),
    "shifted": lambda rng, n: rng.normal(-0.5, 1, n),
    "sparse": lambda rng, n: (rng.random(n) < 0.1) * rng.normal(0, 2.5, n),
    "spike": lambda rng, n: (rng.random(n) < 0.15) * 3.0,
    "heavy": lambda rng, n: 0.7 * rng.standard_t(3, n),
    "positive": lambda rng, n: rng.exponential(1, n),
}


def ends(cutoff):
    return (-cutoff, cutoff) if np.isscalar(cutoff) else cutoff


def is_kept(X, cutoff):
    z, (low, high) = X[:, 0] / X[:, 1], ends(cutoff)
    return (z < low) | (z > high)


def simulate(n_kept, cutoff, effects="normal", spread=0.4, seed=0):
    """Return a whole table, its effects, and the rows that pass the cutoff."""
    rng, n = np.random.default_rng(seed), 60 * n_kept
    truth, se = EFFECTS[effects](rng, n), np.exp(rng.normal(0, spread, n))
    X = np.c_[rng.normal(truth, se), se]
    kept = np.flatnonzero(is_kept(X, cutoff))[:n_kept]
    return X[: kept[-1] + 1], truth, kept


def chance_kept(means, sds, se, cutoff):
    low, high = ends(cutoff)
    return stats.norm.cdf(low * se, means, sds) + stats.norm.sf(high * se, means, sds)


@pytest.mark.parametrize("cutoff", CUTOFFS.values(), ids=CUTOFFS)
def test_densities_integrate_to_one_over_what_is_kept(cutoff):
    X, _, kept = simulate(300, cutoff, spread=0)
    family = Normal(z_cutoff=cutoff)
    prior = skeb.AveragedPrior(family).fit(X[kept, :1])
    edges = np.linspace(-11.96, 12.04, 2401)
    x = np.c_[(edges[1:] + edges[:-1]) / 2, np.ones(2400)]
    assert np.exp(prior.score_samples(x[is_kept(x, cutoff), :1])).sum() / 100 == pytest.approx(
        1, 1e-3
    )
    logs = family.log_likelihood(skeb._core.Cases(x[:, :1]), np.array([0.0, 2.0]))
    assert_allclose(integrate.trapezoid(np.exp(logs), dx=0.01, axis=0), 1, rtol=1e-3)


@pytest.mark.parametrize("cutoff", CUTOFFS.values(), ids=CUTOFFS)
def test_a_normal_prior_has_the_greatest_conditional_likelihood(cutoff):
    X, _, kept = simulate(3000, cutoff)
    x, se = X[kept].T

    def loss(point):
        sds = np.hypot(point[1], se)
        return np.sum(
            np.log(chance_kept(point[0], sds, se, cutoff)) - stats.norm.logpdf(x, point[0], sds)
        )

    mean, sd = optimize.minimize(loss, [0, 1], method="Nelder-Mead").x
    prior = skeb.NormalPrior(Normal(sd_column=1, z_cutoff=cutoff)).fit(X[kept])
    assert_allclose([prior.mean_[0], np.sqrt(prior.variance_[0])], [mean, sd], atol=0.02)


@pytest.mark.parametrize("cutoff", CUTOFFS.values(), ids=CUTOFFS)
def test_free_weights_have_the_greatest_conditional_likelihood(cutoff):
    X, _, kept = simulate(400, cutoff, "spike")
    (x, se), grid = X[kept].T[..., None], np.arange(-1.0, 5)
    densities, chances = stats.norm.pdf(x, grid, se), chance_kept(grid, se, se, cutoff)

    weights = np.ones(len(grid))
    for _ in range(5000):
        weights *= (1 / (densities @ weights)) @ densities / ((1 / (chances @ weights)) @ chances)
    best = np.mean(np.log(densities @ weights / (chances @ weights)))
    prior = skeb.NPMLEPrior(Normal(sd_column=1, z_cutoff=cutoff), grid=grid).fit(X[kept])
    assert prior.score(X[kept]) == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize(
    "prior",
    [
        skeb.AveragedPrior(),
        skeb.GModelPrior(df="cv"),
        skeb.NPMLEPrior(smoothing=0.5),
        skeb.ScaleMixturePrior(),
        skeb.BootstrapPrior(skeb.NormalPrior(), n_boot=5, random_state=0),
    ],
    ids=repr,
)
@pytest.mark.parametrize("cutoff", CUTOFFS.values(), ids=CUTOFFS)
def test_every_prior_is_near_the_bayes_rule(prior, cutoff):
    X, truth, kept = simulate(1000, cutoff)
    ideal = X[kept, 0] * 1.44 / (1.44 + X[kept, 1] ** 2)
    means = skeb.shrink(*X[kept].T, z_cutoff=cutoff, marginal=prior).posterior_mean
    assert np.mean((means - ideal) ** 2) < 0.05 * np.mean((ideal - truth[kept]) ** 2)


def test_a_bonus_for_the_atom_raises_its_weight():
    X, _, kept = simulate(300, 1.96)
    family = Normal(sd_column=1, z_cutoff=1.96)
    priors = (skeb.ScaleMixturePrior(family, atom_bonus=own).fit(X[kept]) for own in (0, 1, 9))
    assert np.diff([prior.weights_[0, 0] for prior in priors]).min() > 0.05


def test_a_genome_wide_cutoff_with_effects_that_follow_the_errors():
    rng = np.random.default_rng(0)
    z = rng.normal(0, np.hypot(2.5, 1), 20_000)
    z = z[np.abs(z) > 5.45]
    se = np.exp(rng.normal(-3, 0.4, len(z)))
    means = skeb.shrink(z * se, se, z_cutoff=5.45).posterior_mean
    assert np.mean((means / se - z * 6.25 / 7.25) ** 2) < 0.05


@pytest.mark.parametrize("seed", range(2))
def test_winners_on_one_side_whose_effects_follow_their_errors(seed):
    rng = np.random.default_rng(seed)
    se, sizes = (
        rng.lognormal(0, 0.5, 10_000),
        rng.normal(0, 1.5, 10_000) * (rng.random(10_000) < 0.3),
    )
    z = rng.normal(sizes)
    kept = z > 1.64
    table = skeb.shrink((z * se)[kept], se[kept], z_cutoff=(-np.inf, 1.64))
    truth = (sizes * se)[kept]
    assert np.mean((table.lower <= truth) & (truth <= table.upper)) > 0.92
    assert np.mean(truth[table.lfsr < 0.05] <= 0) < 0.1


def test_the_winning_ab_tests_replicate_as_well_as_with_the_whole_table(data):
    tests = data("splits/upworthy_lifts.csv.gz").query("se_a > 0")
    winners = tests.query("estimate_a / se_a > 1.64")
    whole = skeb.shrink(tests.estimate_a, tests.se_a).loc[winners.index]
    alone = skeb.shrink(winners.estimate_a, winners.se_a, z_cutoff=(-np.inf, 1.64))
    errors = [
        np.mean((own.posterior_mean - winners.estimate_b) ** 2 - winners.se_b**2)
        for own in (alone, whole)
    ]
    assert errors[0] < 1.1 * errors[1]


def test_a_cutoff_that_was_lowered_to_suit_rounding_is_reported():
    X, _, kept = simulate(2000, 1.96, "sparse")
    x, se = (X[kept] / 10).round(2).T
    with pytest.warns(DataWarning, match="stricter filter"):
        skeb.shrink(x, se, z_cutoff=np.abs(x / se).min())


@pytest.mark.parametrize("cutoff", [1.64, 1.96, 2.01])
def test_z_values_with_one_decimal_pass(cutoff):
    z = np.random.default_rng(0).normal(0, 1.5, 50_000).round(1)
    z = z[np.abs(z) > cutoff]
    slope = np.polyfit(z, skeb.shrink(z, z_cutoff=cutoff).posterior_mean, 1)[0]
    assert slope == pytest.approx(1.25 / 2.25, abs=0.1)


def test_positive_winners_are_not_taken_for_ratios():
    X, _, kept = simulate(500, (-np.inf, 1.64))
    assert skeb.shrink(*X[kept].T / 2, z_cutoff=(-np.inf, 1.64)).posterior_mean.mean() < 1


def test_the_prior_follows_a_covariate():
    rng = np.random.default_rng(0)
    dose = rng.random(6000)
    x = rng.normal(2 * dose - 0.5, np.hypot(0.6, 1))
    ideal, kept = x - (x - 2 * dose + 0.5) / 1.36, np.abs(x) > 1.96
    means = skeb.shrink(x[kept], z_cutoff=1.96, covariates=dose[kept]).posterior_mean
    assert np.mean((means - ideal[kept]) ** 2) < 0.02


@pytest.mark.parametrize("cutoff", CUTOFFS.values(), ids=CUTOFFS)
def test_the_winners_of_pure_noise_lose_nearly_all(cutoff):
    X = np.c_[np.random.default_rng(0).normal(size=20_000), np.ones(20_000)]
    table = skeb.shrink(X[is_kept(X, cutoff), 0], z_cutoff=cutoff)
    assert table.lfsr.min() > 0.05 and table.posterior_mean.abs().mean() < 0.3


def test_a_mirrored_list_has_mirrored_results():
    X, _, kept = simulate(300, (-np.inf, 1.64), "sparse")
    x, se = X[kept].T
    winners = skeb.shrink(x, se, z_cutoff=(-np.inf, 1.64))
    losers = skeb.shrink(-1e30 * x, 1e30 * se, z_cutoff=(-1.64, np.inf))
    assert_allclose(-losers.posterior_mean / 1e30, winners.posterior_mean, atol=0.02)


def test_dask_gives_the_same_fit():
    X, _, kept = simulate(300, 1.96)
    chunked = pytest.importorskip("dask.array").from_array(X[kept], chunks=(100, 2))
    prior = skeb.NormalPrior(Normal(sd_column=1, z_cutoff=1.96))
    assert_allclose(
        prior.fit(X[kept]).variance_.copy(), skeb.distributed.fit(prior, chunked).variance_
    )


def test_a_case_inside_the_cutoff_is_refused_by_row():
    estimates = pd.Series([4.0, 3.0, -9.0, 1.96 * 0.7], list("abcd"))
    with pytest.raises(ValueError, match=r"between -1.96 and 1.96.*index b.* is 3\. If the table"):
        skeb.shrink(estimates, [1, 2, 1, 0.7], z_cutoff=1.96)
    X, _, kept = simulate(100, 1.96)
    with pytest.raises(ValueError, match="row 0"):
        skeb.NormalPrior(Normal(sd_column=1, z_cutoff=1.96)).fit(X[kept]).transform([[0.1, 1]])


@pytest.mark.parametrize(
    "cutoff", [-1, (2, 1), "1.96", True, (1,), np.inf, np.nan, (-np.inf, np.inf), (None, 1), 0.05]
)
def test_an_impossible_cutoff_is_refused(cutoff):
    with pytest.raises(ValueError, match=r"z_cutoff.*1\.96"):
        skeb.shrink([3, 4, 5], z_cutoff=cutoff)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (skeb.LocalFdr(), "need all the cases"),
        (skeb.LindseyDensity(), "Use a prior"),
        (skeb.NPMLEPrior(roughness=1.0), "Use smoothing"),
    ],
)
def test_what_cannot_allow_for_a_filter_says_so(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.set_params(family=Normal(z_cutoff=2)).fit([[3.0], [4.0]])


@pytest.mark.parametrize(
    ("used", "stated", "message"),
    [
        (1.96, None, r"looks filtered.*z_cutoff=1\.9"),
        ((-np.inf, 1.64), None, r"looks filtered.*z_cutoff=\(-np.inf, 1\.6"),
        (2.58, 1.96, "begin 0.62 standard errors beyond"),
        ((-np.inf, 1.96), 1.96, r"only one sign.*\(-np.inf, 1.96\)"),
    ],
)
def test_a_filter_that_was_not_stated_rightly_is_reported(used, stated, message):
    X, _, kept = simulate(500, used, "sparse")
    with pytest.warns(DataWarning, match=message):
        skeb.shrink(*X[kept].T, z_cutoff=stated)


@pytest.mark.slow
@pytest.mark.parametrize("spread", [0, 0.4], ids=["equal errors", "unequal errors"])
@pytest.mark.parametrize("cutoff", CUTOFFS.values(), ids=CUTOFFS)
def test_a_list_of_500_does_nearly_as_well_as_the_whole_table(cutoff, spread):
    results = []
    for seed, effects in enumerate(list(EFFECTS) * 3):
        X, truth, kept = simulate(500, cutoff, effects, spread, seed)
        whole = skeb.AveragedPrior(Normal(sd_column=1)).fit(X).transform(X[kept])[:, 0]
        table, truth = skeb.shrink(*X[kept].T, z_cutoff=cutoff), truth[kept]
        ratio = np.mean((table.posterior_mean - truth) ** 2) / np.mean((whole - truth) ** 2)
        results.append([ratio, np.mean((table.lower <= truth) & (truth <= table.upper))])
    ratio, coverage = np.mean(results, axis=0)
    print(f"squared error {ratio:.3f} times the whole table's, coverage {coverage:.3f}")
    assert ratio <= 1.1 and coverage >= 0.92
