"""The moderated statistic, against limma and against the truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse, special, stats
from sklearn import preprocessing

from skeb import NormalPrior, SelectLocalFdr
from skeb._core.variances import fit_variance_prior
from skeb.exceptions import FallbackWarning

pytestmark = pytest.mark.filterwarnings("ignore:The centre of the data")

TWO = np.repeat([0, 1], 3)
VARIANCES = {
    "equal": lambda rng, size: np.ones(size),
    "inverse gamma": lambda rng, size: 4 / rng.chisquare(4, size),
    "lognormal": lambda rng, size: rng.lognormal(0, 1, size),
    "two even points": lambda rng, size: rng.choice([1.0, 16.0], size),
    "a rare high point": lambda rng, size: rng.choice([1.0, 10.0], size, p=[0.9, 0.1]),
}


def fit(X, y=TWO, statistic="auto"):
    # The marginal has no bearing on p-values and q-values, and this one is quick.
    return SelectLocalFdr(statistic, fdr=0.1, marginal=NormalPrior()).fit(X, y)


def three_a_side(variances="equal", size=2000, share=0.05, effect=4.0, seed=0):
    rng = np.random.default_rng(seed)
    is_real = np.arange(size) < share * size
    X = rng.standard_normal((6, size)) + effect * np.outer(TWO, is_real)
    return X * np.sqrt(VARIANCES[variances](rng, size)), is_real


def smyth_p_values(X):
    """The moderated t of Smyth (2004) for three a side, with his prior from moments."""
    variances = (X[:3].var(axis=0, ddof=1) + X[3:].var(axis=0, ddof=1)) / 2
    logs = np.log(variances) - special.digamma(2) + np.log(2)
    excess = max(logs.var(ddof=1) - special.polygamma(1, 2), 1e-5)
    half = optimize.brentq(lambda half: special.polygamma(1, half) - excess, 1e-3, 1e6)
    rate = np.exp(logs.mean() + special.digamma(half))
    t = (X[3:] - X[:3]).mean(axis=0) / np.sqrt((rate + 2 * variances) / (half + 2) * 2 / 3)
    return 2 * stats.t.sf(np.abs(t), 2 * half + 4)


def test_p_values_match_limma():
    rng, groups = np.random.default_rng(0), np.arange(9) // 3
    X = rng.standard_normal((9, 5000)) * np.sqrt(5 / rng.chisquare(5, 5000))
    X[:, :4] += np.outer(groups, [1, 2, -4, 8])
    # From eBayes(lmFit(...)) in limma 3.54.1, which fits its prior by moments and not likelihood.
    two = [8.0728e-02, 9.5084e-02, 1.6569e-03, 6.3847e-07, 7.6873e-01, 1.1252e-01]
    three = [4.8844e-02, 1.2578e-03, 5.4895e-06, 1.4460e-09, 9.2202e-01, 4.5116e-01]
    slope = [7.9272e-03, 2.8753e-03, 2.4189e-05, 2.7815e-06, 9.0890e-01, 4.3492e-01]
    assert_allclose(smyth_p_values(X[:6])[:6], two, rtol=1e-4)
    for y, expected in [(TWO, two), (groups, three), (np.arange(9) / 2, slope)]:
        found = SelectLocalFdr().fit(X[: len(y)], y)
        assert found.statistic_ == "moderated"
        assert_allclose(np.log(found.pvalues_[:6]), np.log(expected), rtol=0.03)
    assert found.scores_[2] < 0 < found.scores_[3]


def test_p_values_under_a_mixture_match_an_integral_over_the_variance():
    X, _ = three_a_side("two even points", 1000)
    variances = (X[:3].var(axis=0, ddof=1) + X[3:].var(axis=0, ddof=1)) / 2
    prior, truths = fit_variance_prior(variances, 4), np.geomspace(1e-2, 1e4, 500)[:, None]
    laws = stats.invgamma(prior.dfs / 2, scale=prior.dfs / 2 * np.exp(prior.log_scales))
    masses = truths * laws.pdf(truths) @ prior.weights[:, None]
    joint = masses * stats.gamma.pdf(variances, 2, scale=truths / 2)
    tails = 2 * stats.norm.sf(np.abs((X[3:] - X[:3]).mean(axis=0)) / np.sqrt(truths * 2 / 3))
    assert len(prior.weights) == 2
    assert_allclose(fit(X).pvalues_, np.average(tails, axis=0, weights=joint), rtol=1e-3)


@pytest.mark.parametrize(("n_samples", "used"), [(4, "moderated"), (32, "moderated"), (33, "t")])
def test_auto_moderates_small_samples(n_samples, used):
    X, y = np.random.default_rng(0).normal(size=(n_samples, 200)), np.arange(n_samples) % 2
    assert fit(X, y).statistic_ == used
    assert_array_equal(fit(X, y).scores_, fit(X, y, used).scores_)
    assert fit(X, y, "moderated").statistic_ == "moderated"


@pytest.mark.filterwarnings("ignore:.*too few to learn a prior")
@pytest.mark.parametrize("size", [3, 50])
def test_few_features_are_moderated_only_on_request(size):
    X, _ = three_a_side(size=size)
    assert fit(X).statistic_ == "t"
    assert fit(X, statistic="moderated").statistic_ == "moderated"


def test_units_order_and_storage_do_not_matter():
    X, _ = three_a_side("lognormal", 500)
    X[np.abs(X) < 0.1], X[0, ::7], X[1:5, 3] = 0, np.nan, np.nan
    expected, order = fit(X).scores_, [4, 0, 3, 5, 1, 2]
    assert expected[3] != 0  # One value a class is enough, given the others' variances.
    assert_allclose(fit(1e-20 * (X + 5)[order], TWO[order]).scores_, expected, atol=1e-4)
    assert_allclose(fit(sparse.csr_array(X)).scores_, expected, atol=1e-4)


def test_constants_change_nothing_and_a_chance_tie_is_no_discovery():
    X, _ = three_a_side()
    found = fit(np.c_[X, np.full((6, 3000), 0.1), 0.1 * TWO, 9 * TWO])
    assert_allclose(found.scores_[:2000], fit(X).scores_, atol=1e-6)
    assert (found.qvalues_[2000:-2] == 1).all()
    assert found.get_support()[-2:].tolist() == [False, True]


@pytest.mark.filterwarnings("ignore:.*cases are tied at a few values")
@pytest.mark.parametrize("step", [1, 2, 4])
def test_coarse_values_keep_the_false_discovery_rate(step):
    X, is_real = three_a_side(size=10_000)
    kept = fit((X / step).round()).get_support()
    assert kept[is_real].mean() > 0.7 and (~is_real[kept]).mean() < 0.12


def test_a_few_features_in_other_units_are_judged_by_their_own_variance():
    X, _ = three_a_side(effect=10)
    X[:, :5] *= 1e-4
    X[:, -5:] *= 1e4
    kept = fit(X).get_support()
    assert kept[:5].all() and not kept[-5:].any()


@pytest.mark.parametrize("scaler", ["scale", "minmax_scale", "robust_scale", "maxabs_scale"])
def test_scaled_features_keep_their_own_variances(scaler):
    X = getattr(preprocessing, scaler)(three_a_side(effect=8)[0])
    plain = fit(X, statistic="t")
    assert fit(X).statistic_ == "t" and plain.get_support().sum() > 50
    with pytest.warns(FallbackWarning, match="before scaling"):
        assert_array_equal(fit(X, statistic="moderated").scores_, plain.scores_)


def test_categories_beside_moderated_features():
    X, _ = three_a_side(size=300)
    frame = pd.DataFrame(X).add_prefix("x").assign(site=pd.Categorical(list("abcabc")))
    found = SelectLocalFdr().fit(frame, TWO)
    assert found.statistic_ == "moderated+chi2"
    assert_allclose(found.pvalues_[:-1], fit(X).pvalues_, rtol=1e-6)
    with pytest.raises(ValueError, match="'site' is categorical"):
        fit(frame, statistic="moderated")


@pytest.mark.slow
@pytest.mark.parametrize("variances", VARIANCES)
def test_three_a_side_finds_what_limma_finds(variances):
    for size, share, effect, n_runs in [(500, 0.2, 3, 20), (5000, 0.02, 5, 10)]:
        runs = []
        for seed in range(n_runs):
            X, is_real = three_a_side(variances, size, share, effect, seed)
            kept = fit(X).get_support()
            limma = stats.false_discovery_control(smyth_p_values(X)) <= 0.1
            false = kept[~is_real].sum() / max(kept.sum(), 1)
            runs.append([kept[is_real].sum(), limma[is_real].sum(), false])
        ours, theirs, false = np.mean(runs, axis=0)
        print(f"{variances}, {size} features: {ours:.0f} against {theirs:.0f}, fdp {false:.3f}")
        assert ours >= 0.9 * theirs and false <= 0.12
