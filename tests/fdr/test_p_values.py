import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from skeb import false_discovery_rates
from skeb.exceptions import DataWarning
from skeb.fdr import p_to_z
from skeb.fdr._p_checks import describe_filter

SIGN_TEST = np.array([stats.binomtest(k, 20).pvalue for k in range(21)])


def one_sided(rng, is_real):
    return special.ndtr(-rng.normal(2.5 * is_real))


def conservative(rng, is_real):
    return special.ndtr(-rng.normal(np.where(is_real, 2.5, rng.choice([0, -2], len(is_real)))))


def two_sided(rng, is_real):
    return 2 * special.ndtr(-np.abs(rng.normal(3.0 * is_real)))


def discrete(rng, is_real):
    return SIGN_TEST[rng.binomial(20, 0.5 + 0.35 * is_real)]


def permutation(rng, is_real):
    return (1 + rng.binomial(999, one_sided(rng, is_real))) / 1000


each_test = pytest.mark.parametrize(
    "draw", [one_sided, conservative, two_sided, discrete, permutation]
)


@each_test
@pytest.mark.parametrize("n", [1, 3, 40, 3000])
def test_rates_rise_with_p_and_never_find_less_than_benjamini_hochberg(draw, n):
    rng = np.random.default_rng(n)
    p = draw(rng, rng.random(n) < 0.3)
    table = false_discovery_rates(p)
    assert (table.q_value <= stats.false_discovery_control(p)).all()
    assert (table.q_value <= table.local_fdr + 1e-12).all() and (table.local_fdr <= 1).all()
    ordered = table.sort_values("p_value")
    assert (np.diff(ordered, axis=0) >= 0).all()
    assert (table.groupby("p_value").nunique() == 1).all().all()
    assert_array_equal(false_discovery_rates(ordered.p_value), ordered)


def test_the_local_fdr_is_near_the_truth():
    rng = np.random.default_rng(0)
    p = one_sided(rng, rng.random(100_000) < 0.2)
    truth = 0.8 / (0.8 + 0.2 * np.exp(-2.5 * special.ndtri(p) - 2.5**2 / 2))
    assert np.abs(false_discovery_rates(p).local_fdr - truth).mean() < 0.015


def test_pure_noise_seldom_gets_a_small_local_fdr():
    # Grenander's own estimate would do so in 60 of the 300.
    noise = np.random.default_rng(0).random((300, 200))
    assert sum(false_discovery_rates(p).local_fdr.min() < 0.2 for p in noise) <= 6


def test_one_overwhelming_p_value_does_not_carry_the_noise_along():
    noise = np.random.default_rng(0).random((300, 200))
    noise[:, 0] = 1e-30
    rates = np.array([false_discovery_rates(p).local_fdr for p in noise])
    assert rates[:, 0].max() < 1e-20 and np.sum(rates[:, 1:].min(axis=1) < 0.2) <= 6


def test_labels_gaps_and_the_ends_of_the_range():
    p = pd.Series([0, None, 1, 1 + 1e-12, 0.2], list("edcba"), dtype="Float64")
    table = false_discovery_rates(p)
    assert list(table.index) == list("edcba")
    expected = [[0, 0, 0], [np.nan] * 3, [1, 1, 1], [1, 1, 1], [0.2, 1, 0.4]]
    assert_allclose(table[["p_value", "local_fdr", "q_value"]], expected)
    assert false_discovery_rates([np.nan]).isna().all().all()
    assert_array_equal(false_discovery_rates(np.ones(50)), 1)
    assert_array_equal(false_discovery_rates(np.zeros(50)), 0)


@pytest.mark.parametrize("wrong", [-0.1, 1.3, np.inf])
def test_what_is_no_p_value_is_refused(wrong):
    with pytest.raises(ValueError, match=r"between 0 and 1.*row 1"):
        false_discovery_rates([0.1, wrong])


@pytest.mark.parametrize("draw", [one_sided, two_sided, discrete])
@pytest.mark.parametrize(("cutoff", "n"), [(0.5, 40), (0.05, 30), (0.5, 2000), (0.05, 2000)])
@pytest.mark.parametrize("share", [0, 0.2])
def test_a_filtered_list_is_noticed(draw, cutoff, n, share):
    rng = np.random.default_rng(0)
    p = draw(rng, rng.random(100_000) < share)
    p = p[p < cutoff][:n]
    with pytest.warns(DataWarning, match="filtered"):
        assert_allclose(false_discovery_rates(p).q_value, stats.false_discovery_control(p))


def test_ones_can_stand_in_for_the_tests_left_out():
    rng = np.random.default_rng(0)
    p = two_sided(rng, rng.random(20_000) < 0.2)
    whole, padded = (false_discovery_rates(x).q_value for x in (p, np.where(p < 0.05, p, 1)))
    assert (padded >= whole).all()
    assert_allclose(padded[p < 0.04], whole[p < 0.04], rtol=0.1)


def test_a_study_of_real_effects_only_is_not_called_filtered():
    p = special.ndtr(-np.random.default_rng(0).normal(5, 1.2, 2000))
    assert (false_discovery_rates(p).q_value < 0.1).all()


@pytest.mark.parametrize("coarsen", [lambda p: p.round(2), lambda p: np.floor(251 * p) / 250])
def test_zeros_on_a_coarse_grid_are_reported(coarsen):
    with pytest.warns(DataWarning, match=r"\(b \+ 1\) / \(B \+ 1\)"):
        table = false_discovery_rates(coarsen(np.random.default_rng(0).random(5000)))
    assert table.local_fdr.min() > 0.5


@pytest.mark.parametrize("name", ["deseq2_airway.csv.gz", "bottomly_voom.csv.gz", "proteomics.csv"])
def test_real_studies_gain_on_benjamini_hochberg(name, data):
    p = data(name).pvalue
    ours = (false_discovery_rates(p).q_value <= 0.1).sum()
    plain = (stats.false_discovery_control(p) <= 0.1).sum()
    print(name, ours, plain)
    assert ours >= 1.05 * plain


def false_share(draw, n, share, replicates):
    rng, total = np.random.default_rng(0), 0.0
    for is_real in rng.random((replicates, n)) < share:
        found = false_discovery_rates(draw(rng, is_real)).q_value.to_numpy() <= 0.1
        total += np.sum(found & ~is_real) / max(found.sum(), 1)
    print(f"{draw.__name__}, {n} tests, {share:.0%} real: {total / replicates:.3f} are false")
    return total / replicates


# About one short list in a thousand looks filtered by chance.
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No p-value is above")
@each_test
@pytest.mark.parametrize(
    ("n", "share", "replicates"), [(30, 0.3, 1000), (3000, 0.1, 100), (3000, 0.6, 30)]
)
def test_the_false_discovery_proportion(draw, n, share, replicates):
    assert false_share(draw, n, share, replicates) <= 0.11


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No p-value is above")
@pytest.mark.parametrize(("draw", "replicates"), [(two_sided, 8000), (discrete, 2000)])
def test_the_chance_of_any_discovery_in_pure_noise(draw, replicates):
    assert false_share(draw, 30, 0, replicates) <= 0.11


@pytest.mark.parametrize(
    "container",
    [np.array, list, pd.DataFrame, lambda flags: pd.Series([*flags, None], dtype="boolean")],
)
def test_verdicts_are_not_p_values(container):
    flags = np.random.default_rng(0).random(200) < 0.05
    with pytest.raises(ValueError, match="True and False"):
        false_discovery_rates(container(flags))
    with pytest.warns(DataWarning, match="is 0 or 1"):
        false_discovery_rates(flags.astype(int))


@pytest.mark.parametrize("outliers", [[0.97], [1.0], [0.2, 0.6, 0.99]])
@pytest.mark.parametrize("share", [0, 0.2])
@pytest.mark.parametrize("cutoff", [0.01, 0.05, 0.5])
def test_outliers_do_not_hide_a_filter(outliers, share, cutoff):
    rng = np.random.default_rng(0)
    p = two_sided(rng, rng.random(20_000) < share)
    kept = np.r_[p[p < cutoff], outliers]
    with pytest.warns(DataWarning, match="filtered"):
        false_discovery_rates(kept)
    with pytest.warns(DataWarning, match="filtered"):
        p_to_z(kept, sign=1)


@each_test
@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_a_padded_list_is_not_called_filtered(draw, share):
    rng = np.random.default_rng(0)
    p = draw(rng, rng.random(5000) < share)
    padded = false_discovery_rates(np.where(p < 0.05, p, 1))
    assert (padded.q_value[p >= 0.05] > 0.05).all()


def test_short_lists_of_real_effects_are_told_from_filtered_ones():
    rng = np.random.default_rng(0)

    def share_warned(lists):
        return np.mean([bool(describe_filter(*np.unique(p, return_counts=True))) for p in lists])

    for n in (25, 50, 90):
        assert share_warned(two_sided(rng, np.ones((300, n)))) < 0.1
        for cutoff in (0.03, 0.05, 0.3):
            assert share_warned(cutoff * rng.random((100, n))) > 0.97


@pytest.mark.parametrize("seed", range(5))
def test_permutation_zeros_need_no_exact_lattice(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(900, 1100, 10_000)
    for p in (rng.integers(sizes + 1) / sizes, (rng.integers(1000, size=10_000) / 999).round(4)):
        with pytest.warns(DataWarning, match=r"\(b \+ 1\) / \(B \+ 1\)"):
            assert false_discovery_rates(p).local_fdr.min() > 0.2
    underflowed = np.r_[np.zeros(5), rng.random(5000)]
    assert (false_discovery_rates(underflowed).local_fdr[:5] == 0).all()
