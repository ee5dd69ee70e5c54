import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose
from scipy import stats

import skeb
from skeb import AveragedPrior, TweedieShrinker
from skeb._core import Cases
from skeb._core.summary import summarize
from skeb.datasets import make_gamnormal, make_spike_uniform, make_two_towers
from skeb.families import Gamma, Normal


def earned(prior, word):
    names = np.array([word in name for name in prior.candidate_names_])
    return prior.candidate_weights_[0, names].sum()


def test_weight_goes_to_candidates_of_the_right_shape():
    assert earned(AveragedPrior().fit(make_spike_uniform(20_000, random_state=0)[0]), "atom") > 0.8
    assert earned(AveragedPrior().fit(make_gamnormal(20_000, random_state=0)[0]), "skewed") > 0.8


def test_free_weights_take_over_where_no_curve_fits():
    rng = np.random.default_rng(0)
    means = 5.0 * rng.integers(9, size=(5000, 1))
    prior = AveragedPrior().fit(X := rng.normal(means))
    assert earned(prior, "free") > 0.99
    assert np.mean((prior.transform(X) - means) ** 2) < 0.25


def regret_over(rival, atoms, likelihood, draw, family=None, n_seeds=6):
    """Return the default's regret over a rival rule's, where the prior is equal atoms."""
    regrets = []
    for seed in range(n_seeds):
        X = draw(np.random.default_rng(seed))[:, None]
        joint = likelihood(X, atoms)
        bayes = joint @ atoms / joint.sum(axis=1)
        rules = AveragedPrior(family).fit_transform(X), rival(X)
        regrets.append([np.mean((rule[:, 0] - bayes) ** 2) for rule in rules])
    return np.divide(*np.mean(regrets, axis=0))


@pytest.mark.parametrize("sign", [1, -1])
def test_one_sided_effects_cost_little_more_than_knowing_their_shape(sign):
    def knowing_the_shape(X):
        shifted = sign * X - 1 / np.mean(sign * X)
        return sign * (shifted + stats.norm.pdf(shifted) / stats.norm.cdf(shifted))

    def draw(rng):
        return rng.normal(sign * rng.exponential(1.5, 1000))

    atoms = sign * stats.expon.ppf((np.arange(2000) + 0.5) / 2000, scale=1.5)
    assert regret_over(knowing_the_shape, atoms, stats.norm.pdf, draw) < 3


@pytest.mark.parametrize("atoms", [[-7, -3.5, 0, 3.5, 7], [-8, -4, 0, 0, 0, 0, 4, 8]])
def test_five_spikes_among_few_cases(atoms):
    def draw(rng):
        return rng.normal(rng.choice(atoms, 200))

    assert regret_over(skeb.NPMLEPrior().fit_transform, atoms, stats.norm.pdf, draw) < 1.5


@pytest.mark.parametrize("shape", [0.05, 0.2, 0.5])
def test_a_gamma_of_small_shape_beats_the_common_mean(shape):
    def common_mean(X):
        return np.full(X.shape, X.mean())

    def likelihood(X, means):
        return means**-shape * np.exp(-shape * X / means)

    def draw(rng):
        return rng.gamma(shape, rng.choice(atoms, 1500) / shape)

    atoms = stats.lognorm.ppf((np.arange(300) + 0.5) / 300, 0.7)
    assert regret_over(common_mean, atoms, likelihood, draw, Gamma(shape)) < 1


def test_given_priors_are_mixed_by_their_weights():
    X = make_gamnormal(150, random_state=0)[0]
    parts = [skeb.NormalPrior(), skeb.NPMLEPrior(smoothing=0.8), skeb.GModelPrior()]
    prior = AveragedPrior(priors=parts).fit(X)
    densities = np.hstack([np.exp(part.fit(X).score_samples(X)) for part in parts])
    assert_allclose(
        np.exp(prior.score_samples(X)), densities @ prior.candidate_weights_.T, rtol=0.01
    )
    assert prior.candidate_weights_.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    "prior",
    [
        skeb.NormalPrior(),
        skeb.GModelPrior(grid=np.linspace(-3, 4, 36), penalty=0.1),
        skeb.NPMLEPrior(smoothing=0.6),
    ],
    ids=repr,
)
def test_leverage_predicts_what_leaving_a_case_out_does(prior):
    X = make_two_towers(200, random_state=0)[0]
    refits = [prior.fit(np.delete(X, row, 0)).score_samples(X[[row]])[0, 0] for row in range(200)]
    cases = Cases(X[:, 0])
    model = prior._fit_column(summarize(cases, Normal()), Normal())
    optimism = (model.log_density(cases) - refits).sum()
    assert -np.log1p(-model.leverage(cases)).sum() == pytest.approx(optimism, rel=0.2)


def test_very_many_cases_resolve_a_prior_far_narrower_than_the_noise():
    rng = np.random.default_rng(0)
    X = rng.normal(0.7, np.hypot(1, 0.05), (4_000_000, 1))
    assert AveragedPrior().fit(X).posterior([[0.7]]).std()[0, 0] == pytest.approx(0.05, abs=0.005)


@pytest.mark.slow
def test_regret_against_the_best_r_package_in_each_scenario(accuracy):
    with parallel_config("sequential"):
        ratios = accuracy.compare()[["ratio", "ratio_all"]]
    means = np.exp(np.log(ratios).mean(skipna=False))
    print(pd.DataFrame({"geometric mean": means, "worst": ratios.max()}).round(3))
    assert means.ratio <= 0.8 and means.ratio_all <= 0.85
    assert ratios.ratio_all.max() <= 3


@pytest.mark.slow
def test_intervals_cover_in_each_scenario(accuracy):
    rows = []
    for scenario in (s for s in accuracy.SCENARIOS if s.n >= 1000):
        for replicate in range(accuracy.REPLICATES):
            x, sd, truth, _ = scenario.draw(replicate)
            X = np.c_[x, sd] if scenario.unequal_sd else x[:, None]
            family = Normal(sd_column=1 if scenario.unequal_sd else None)
            lower, upper = TweedieShrinker(family=family).fit(X).posterior(X).interval(0.95)
            covered = (lower[:, 0] <= truth) & (truth <= upper[:, 0])
            has_atom = any(len(atoms) == 1 for atoms, _ in scenario.parts)
            top = covered[np.argsort(x)[-scenario.n // 50 :]]
            rows.append((scenario.name, scenario.n, has_atom, covered.mean(), top.mean()))
    table = (
        pd.DataFrame(rows, columns=["name", "n", "atom", "all", "top"])
        .groupby(["name", "n"])
        .mean()
    )
    print(table.round(4))
    assert table["all"].min() >= 0.935
    assert table["all"][table.atom == 0].max() <= 0.97
    assert table.top.min() >= 0.90
