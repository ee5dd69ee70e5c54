"""Data that contradict their stated noise are noticed, once, and sound data are left in peace."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skeb
from skeb._base.noise_checks.diagnosis import Fault, find_contradiction
from skeb._core import Cases
from skeb._core.summary import summarize
from skeb.exceptions import DataWarning
from skeb.families import Binomial, ChiSquared, Gamma, Normal, Poisson

ERRORS, EXPOSURES = Normal(sd_column=1), Poisson(exposure_column=1)
TRIALS = Binomial(trials_column=1)


def fault(family, values, noise=None, weights=None):
    given = {"value": values, family._noise_field: noise, "weight": weights}
    cases = Cases(**{name: np.asarray(a, float) for name, a in given.items() if a is not None})
    found = find_contradiction(summarize(cases, family), family)
    return found and found.fault


def effects(rng, n):
    return rng.normal(0, 3, n) * (rng.random(n) < 0.15)


def with_errors(rng, n, stretch=1.0, centre=0.0, decimals=12):
    se = rng.lognormal(0, 0.6, n)
    return ERRORS, rng.normal(centre + effects(rng, n), stretch * se).round(decimals), se


def sized(family, draw):
    def make(rng, n):
        sizes = rng.integers(1, 400, n)
        return family, draw(rng, sizes), sizes

    return make


def recorded(counts, least, most):
    return counts[(counts >= least) & (counts <= most)]


SOUND = {
    "nulls": lambda rng, n: (Normal(), rng.normal(size=n)),
    "two humps": lambda rng, n: (Normal(), rng.normal(rng.choice([-4, 4], n))),
    "a sharp prior": lambda rng, n: (Normal(0.1), rng.normal(rng.uniform(0, 1, n), 0.1)),
    "heavy tails": lambda rng, n: (Normal(), rng.normal(rng.standard_cauchy(n))),
    "one decimal": lambda rng, n: (Normal(), rng.normal(effects(rng, n)).round(1)),
    "coarser than the noise": lambda rng, n: (Normal(0.2), rng.normal(3.3, 0.2, n).round()),
    "two digits": lambda rng, n: (Normal(), [float(f"{z:.2g}") for z in rng.normal(size=n)]),
    "weights": lambda rng, n: (Normal(), rng.normal(size=n), None, rng.integers(1, 2000, n)),
    "errors": with_errors,
    "errors, rounded": lambda rng, n: with_errors(rng, n, decimals=0),
    "placeholders": lambda rng, n: (
        ERRORS,
        np.r_[rng.normal(size=40), np.zeros(n)],
        np.r_[np.ones(40), rng.uniform(1e5, 1e6, n)],
    ),
    "rare events": lambda rng, n: (Poisson(), rng.poisson(0.3, n)),
    "extra zeros": lambda rng, n: (Poisson(), rng.poisson(rng.choice([0, 30], n))),
    "truncated": lambda rng, n: (Poisson(support=(5, 9)), recorded(rng.poisson(7, n), 5, 9)),
    "exposures": sized(EXPOSURES, lambda rng, sizes: rng.poisson(0.3 * sizes)),
    "coins": lambda rng, n: (Binomial(2), rng.binomial(2, 0.5, n)),
    "trials": sized(TRIALS, lambda rng, sizes: rng.binomial(sizes, 0.9)),
    "variances": lambda rng, n: (Gamma(2), rng.gamma(2, size=n)),
    "tiny shape": lambda rng, n: (Gamma(0.2), rng.gamma(0.2, size=n)),
    "chi-squared": lambda rng, n: (ChiSquared(1), rng.chisquare(1, n).round(2)),
    "noncentral": lambda rng, n: (ChiSquared(6), rng.noncentral_chisquare(6, 20, n)),
}
NARROW = {
    "errors doubled": lambda rng, n: (Normal(2), rng.normal(size=n)),
    "wrong units": lambda rng, n: (Normal(100), rng.normal(size=n)),
    "among real effects": lambda rng, n: (Normal(), rng.normal(effects(rng, n), 0.3)),
    "unequal errors": lambda rng, n: with_errors(rng, n, 0.3),
    "away from zero": lambda rng, n: with_errors(rng, n, 0.3, centre=40),
    "counts": lambda rng, n: (Poisson(), rng.binomial(30, 0.7, n)),
    "exposures": sized(EXPOSURES, lambda rng, sizes: rng.binomial(sizes, 0.7)),
    "trials": sized(TRIALS, lambda rng, sizes: rng.hypergeometric(200, 200, sizes)),
    "variances": lambda rng, n: (Gamma(2), rng.gamma(8, size=n)),
    "too few degrees": lambda rng, n: (ChiSquared(6), rng.chisquare(3, n)),
    "chi-squared": lambda rng, n: (ChiSquared(3), rng.normal(20, 2, n)),
}


@pytest.mark.parametrize("n", [12, 60, 1000, 30_000])
@pytest.mark.parametrize("name", SOUND)
def test_sound_data_pass(name, n):
    assert fault(*SOUND[name](np.random.default_rng(n), n)) is None


@pytest.mark.parametrize("n", [1000, 30_000])
@pytest.mark.parametrize("name", NARROW)
def test_too_little_spread_is_found(name, n):
    assert fault(*NARROW[name](np.random.default_rng(n), n)) is Fault.NARROW


@pytest.mark.parametrize("n", [2000, 30_000])
@pytest.mark.parametrize("decimals", [12, 2])
@pytest.mark.parametrize(
    ("low", "high"), [(-0.2, 0.2), (-1.96, 1.96), (-4, 4), (-np.inf, -0.5), (-1.64, np.inf)]
)
def test_a_filter_is_found_at_any_cutoff(low, high, decimals, n):
    _, values, se = with_errors(np.random.default_rng(0), 25 * n)
    z = values / se
    kept = np.flatnonzero((z < low) | (z > high))[:n]
    assert fault(Normal(), z[kept].round(decimals)) in (Fault.EDGE, Fault.RANGE)
    assert fault(ERRORS, values[kept].round(decimals), se[kept]) is Fault.EDGE


def test_filters_on_short_lists_and_in_other_families():
    rng = np.random.default_rng(0)
    z = rng.normal(size=1000)
    assert fault(Normal(), z[np.abs(z) > 1.96][:30]) is Fault.EDGE
    assert fault(ChiSquared(1), recorded(z**2, 1, np.inf)) is Fault.EDGE
    assert fault(Gamma(2), recorded(rng.gamma(2, size=1000), 1.5, np.inf)) is Fault.EDGE
    with pytest.warns(DataWarning, match=r"just below 1,.*Poisson\(support"):
        skeb.NPMLEPrior(Poisson()).fit(recorded(rng.poisson(2, 1000), 1, np.inf)[:, None])


def test_a_density_needs_only_the_range_that_was_recorded():
    rng = np.random.default_rng(0)
    counts = recorded(rng.poisson(rng.gamma(2, size=20_000)), 1, np.inf)[:, None]
    means = skeb.TweedieShrinker(skeb.LindseyDensity(), Poisson()).fit(counts).transform([[1], [3]])
    assert means.ravel() == pytest.approx([(1 + 2) / 2, (3 + 2) / 2], rel=0.1)


def test_the_clumps_of_small_counts_are_no_filter():
    rng = np.random.default_rng(0)
    exposure = rng.uniform(900, 1100, 5000)
    counts = rng.binomial(exposure.astype(int), rng.uniform(0.002, 0.01, 5000))
    rate, seen = counts / exposure, counts > 0
    assert fault(ERRORS, rate[seen], np.sqrt(rate * (1 - rate) / exposure)[seen]) is not Fault.EDGE


@pytest.mark.parametrize(
    "estimator",
    [
        skeb.TweedieShrinker(),
        skeb.TweedieShrinker(skeb.LindseyDensity(df="cv")),
        skeb.BootstrapPrior(n_boot=3, random_state=0),
        skeb.NormalPrior(),
        skeb.LocalFdr(),
        skeb.SiblingShrinker("group", marginal=skeb.NormalPrior()),
    ],
    ids=repr,
)
def test_every_estimator_warns_once(estimator):
    z = np.random.default_rng(0).normal(size=1500)
    X = pd.DataFrame({"z": z[np.abs(z) > 1]})
    if isinstance(estimator, skeb.SiblingShrinker):
        X["group"] = X.index % 3
    with pytest.warns(DataWarning, match=r"filtered.*below \|estimate / se\| = 1,") as caught:
        estimator.fit(X)
    assert len(caught) == 1


def test_a_dask_fit_is_checked():
    array = pytest.importorskip("dask.array")
    X = array.from_array(np.random.default_rng(0).normal(0, 0.5, (40_000, 1)), chunks=10_000)
    with pytest.warns(DataWarning, match="only 0.5 times as much"):
        skeb.distributed.fit(skeb.NormalPrior(), X)


def test_one_warning_names_the_columns():
    X = pd.DataFrame(np.random.default_rng(0).normal(0, [1, 0.3, 0.3], (300, 3)), columns=[*"abc"])
    with pytest.warns(DataWarning, match="column 'b'. 1 more .* column 'c'") as caught:
        skeb.NormalPrior().fit(X)
    assert len(caught) == 1


@pytest.mark.parametrize("family", [Normal(), ChiSquared(2)], ids=repr)
def test_p_values_are_sent_to_their_own_function(family):
    with pytest.warns(DataWarning, match="false_discovery_rates"):
        skeb.LocalFdr(family=family).fit(np.random.default_rng(0).random((300, 1)))


def test_an_empirical_null_may_be_narrow():
    Z = np.random.default_rng(0).normal(0, 0.5, (5000, 1))
    assert skeb.LocalFdr("mle").fit(Z).null_sd_[0] == pytest.approx(0.5, abs=0.03)


def test_placeholders_do_not_distort_the_null():
    rng = np.random.default_rng(0)
    real = np.c_[rng.normal(effects(rng, 2000)), np.ones(2000)]
    padded = np.r_[real, np.c_[np.zeros(2000), rng.uniform(1e5, 1e6, 2000)]]
    shares = [skeb.LocalFdr(family=ERRORS).fit(X).pi0_[0] for X in (real, padded)]
    assert shares[0] == shares[1] < 1


@pytest.mark.parametrize(
    ("name", "family", "columns"),
    [
        ("prostate_z.csv", Normal(), ["z"]),
        ("dti.csv", Normal(), ["Zscore"]),
        ("bottomly_voom.csv.gz", ERRORS, ["logFC", "se"]),
        ("splits/upworthy_arms.csv.gz", ERRORS, ["estimate_a", "se_a"]),
        ("splits/upworthy_lifts.csv.gz", ERRORS, ["estimate_a", "se_a"]),
        ("splits/kidney.csv.gz", EXPOSURES, ["count_a", "n_a"]),
        ("bball.csv", TRIALS, ["H", "AB"]),
        ("tacks.csv", Binomial(9), ["x"]),
    ],
)
def test_real_tables_pass(name, family, columns, data):
    table = data(name)[columns].dropna()
    table = table[(table.iloc[:, 1:] > 0).all(axis=1)]
    assert fault(family, *table.to_numpy().T) is None


@pytest.mark.slow
def test_false_alarms_are_rare():
    rng = np.random.default_rng(0)
    runs = [(make, n) for make in SOUND.values() for n in (20, 100, 1000)] * 60
    alarms = sum(fault(*make(rng, n)) is not None for make, n in runs)
    print(f"{alarms} false alarms in {len(runs)} sound columns")
    assert alarms <= 0.002 * len(runs)


@pytest.mark.parametrize("rate", [0.02, 0.05])
@pytest.mark.parametrize("n", [300, 3000, 30_000])
def test_ties_between_two_arms_are_no_heap(n, rate):
    rng = np.random.default_rng(n)
    trials = rng.integers(100, 2000, n)
    a, b = rng.binomial(trials, rate, (2, n)) / trials
    se = np.sqrt((a * (1 - a) + b * (1 - b)) / trials)
    lifts, se = (a - b)[se > 0], se[se > 0]
    assert fault(ERRORS, lifts, se) is None
    assert skeb.LocalFdr(family=ERRORS).fit(np.c_[lifts, se]).pi0_[0] > 0.8
    lifts[: n // 6] = 0
    assert fault(ERRORS, lifts, se) is Fault.HEAP


@pytest.mark.parametrize("spread", [1, 3, 30])
def test_a_small_heap_of_placeholders_is_found(spread):
    values = np.random.default_rng(0).normal(0, spread, 2000)
    values[:140] = 0
    assert fault(Normal(), values) is Fault.HEAP


@pytest.mark.parametrize("n", [3000, 200_000])
@pytest.mark.parametrize("least", [1, 3])
def test_a_least_count_is_found_whatever_the_sizes(least, n):
    rng = np.random.default_rng(0)
    sizes, rates = rng.integers(5, 60, n), rng.beta(2, 30, n)
    for family, draw in (TRIALS, rng.binomial), (EXPOSURES, lambda t, p: rng.poisson(t * p)):
        counts = draw(sizes, rates)
        assert fault(family, counts, sizes) is None
        assert fault(family, counts[counts >= least], sizes[counts >= least]) is Fault.RANGE


@pytest.mark.parametrize("n", [5000, 200_000])
@pytest.mark.parametrize("sides", [[1], [-1], [1, -1]])
def test_counts_filtered_by_significance_are_found(sides, n):
    rng = np.random.default_rng(0)
    sizes, rates = rng.integers(20, 400, n), rng.beta(7, 16, n)
    for family, counts, null in (
        (EXPOSURES, rng.poisson(sizes * rates), stats.poisson(0.3 * sizes)),
        (TRIALS, rng.binomial(sizes, rates), stats.binom(sizes, 0.3)),
    ):
        tails = {1: null.sf(counts - 1), -1: null.cdf(counts)}
        kept = np.any([tails[side] < 0.05 for side in sides], axis=0)
        assert fault(family, counts, sizes) is None
        assert fault(family, counts[kept], sizes[kept]) is Fault.EDGE


def test_a_filter_on_the_size_of_estimates_is_named_as_a_cause():
    rng = np.random.default_rng(0)
    se = rng.lognormal(0, 0.7, 20_000)
    X = np.c_[rng.normal(0, se), se]
    with pytest.warns(DataWarning, match="filtered.*only the large estimates"):
        skeb.NormalPrior(ERRORS).fit(X[np.abs(X[:, 0]) > 1])
