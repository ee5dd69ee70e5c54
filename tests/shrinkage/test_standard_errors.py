import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import skeb
from skeb.exceptions import DataWarning

LABELS = pd.Index([f"trial {place}" for place in range(200)])
Z = stats.norm.ppf(0.975)

rng = np.random.default_rng(0)
se = rng.uniform(0.1, 0.4, 200)
x = rng.normal(0, np.hypot(0.3, se))
p = 2 * stats.norm.sf(np.abs(x) / se)
LIMITS = {"lower": x - Z * se, "upper": x + Z * se}
RATIOS = {name: np.exp(own) for name, own in LIMITS.items()}


def changed(values, cell):
    return [*values[:2], cell, *values[3:]]


@pytest.mark.parametrize("ratio", [False, True])
@pytest.mark.parametrize("df", [None, 3, np.r_[np.inf, np.arange(1.0, 200)]])
@pytest.mark.parametrize(
    "source", [["lower", "upper"], ["p_values"], ["lower", "upper", "p_values"]]
)
def test_exact_tables_give_back_their_errors(source, df, ratio):
    law, scale = stats.t(np.inf if df is None else df), np.exp if ratio else np.array
    table = {
        "lower": scale(x + law.ppf(0.05) * se),
        "upper": scale(x + law.ppf(0.95) * se),
        "p_values": 2 * law.sf(np.abs(x) / se),
    }
    given = {name: pd.Series(table[name], LABELS) for name in source}
    result = skeb.standard_errors(scale(x), **given, level=0.9, se_df=df, ratio=ratio)
    assert list(result) == ["estimate", "se"] and result.index.equals(LABELS)
    assert_allclose(result, np.c_[x, se], rtol=1e-6)


def test_a_t_test_of_scipy():
    a, b = np.random.default_rng(1).normal(size=(2, 4, 30))
    test, truth = stats.ttest_ind(a, b, equal_var=False), np.hypot(stats.sem(a), stats.sem(b))
    lower, upper = test.confidence_interval()
    for given in ({"lower": lower, "upper": upper}, {"p_values": test.pvalue}):
        result = skeb.standard_errors((a - b).mean(axis=0), **given, se_df=test.df)
        assert_allclose(result.se, truth, rtol=1e-6)


@pytest.mark.parametrize("df", [1, 4, 300, 1e7, np.inf])
def test_tiny_p_values(df):
    tiny = np.array([1.2345e-10, 1.2345e-20, 1.2345e-100])
    sizes = 1 / skeb.standard_errors([1, 1, 1], p_values=tiny, se_df=df).se
    assert_allclose(2 * stats.t.sf(sizes, df), tiny, rtol=1e-5)


def test_p_values_too_small_for_a_float_are_read_from_text():
    sizes = 1 / skeb.standard_errors([1, 1], p_values=["2.5e-400", "1E-5000"]).se
    assert_allclose((special.log_ndtr(-sizes) + np.log(2)) / np.log(10), [-399.60206, -5000])


@pytest.mark.parametrize(
    ("estimate", "given", "message"),
    [
        (x[2], {"p_values": changed(p, 0)}, "p-value of 0"),
        (x[2], {"p_values": changed(p, 1)}, "p-value of 1"),
        (0, {"p_values": p}, "estimate of 0"),
        (x[2], {name: changed(own, x[2]) for name, own in LIMITS.items()}, "no width"),
        (x[2], {**LIMITS, "upper": changed(LIMITS["upper"], np.inf)}, "infinite"),
    ],
)
def test_a_row_that_does_not_determine_its_error(estimate, given, message):
    with pytest.warns(DataWarning, match=f"{message}.*se is NaN.*row 2 "):
        result = skeb.standard_errors(changed(x, estimate), **given)
    assert_allclose(result.se, changed(se, np.nan))


def test_a_ratio_of_one_and_a_limit_of_zero():
    with pytest.warns(DataWarning, match="estimate of 1.*row 2 "):
        result = skeb.standard_errors(changed(np.exp(x), 1), p_values=p, ratio=True)
    assert_allclose(result.se, changed(se, np.nan))
    lower = changed(RATIOS["lower"], 0)
    with pytest.warns(DataWarning, match="0 or infinite.*row 2 "):
        result = skeb.standard_errors(np.exp(x), lower=lower, upper=RATIOS["upper"], ratio=True)
    assert_allclose(result.se, changed(se, np.nan))


@pytest.mark.parametrize("name", LIMITS)
def test_one_limit_serves_with_a_warning(name):
    for limits in (changed(LIMITS[name], None), np.nan):
        with pytest.warns(DataWarning, match="One limit is missing"):
            assert_allclose(skeb.standard_errors(x, **{**LIMITS, name: limits}).se, se)


def test_missing_rows_are_missing_in_silence():
    assert_allclose(skeb.standard_errors(changed(x, None), **LIMITS).se, changed(se, np.nan))
    assert_allclose(skeb.standard_errors(x, p_values=changed(p, None)).se, changed(se, np.nan))
    result = skeb.standard_errors(x, p_values=p, se_df=changed([np.inf] * 200, None))
    assert_allclose(result.se, changed(se, np.nan))


@pytest.mark.parametrize("cell", ["<0.001", "P < .05", "NS", 0, 1, None])
def test_each_source_fills_the_gaps_of_the_other(cell):
    limits = {name: np.r_[np.nan, own[1:]] for name, own in LIMITS.items()}
    result = skeb.standard_errors(x, **limits, p_values=pd.Series(changed(p, cell), LABELS))
    assert_allclose(result.se, se)
    assert result.index.equals(LABELS)


def test_the_finer_source_is_used():
    rounded = {name: own.round(1) for name, own in LIMITS.items()}
    assert_allclose(skeb.standard_errors(x, **rounded, p_values=p).se, se)
    assert_allclose(skeb.standard_errors(x, **LIMITS, p_values=p.round(2)).se, se)


@pytest.mark.parametrize("mistake", [{"p_values": p / 2}, {"p_values": p, "level": 0.9}])
def test_sources_that_disagree(mistake):
    with pytest.warns(DataWarning, match="disagrees with its limits"):
        skeb.standard_errors(x, **LIMITS, **mistake)


FORMATS = {
    "decimals": lambda own: own.round(2),
    "single precision": lambda own: own.round(2).astype(np.float32),
    "digits": lambda own: np.array([f"{cell:.3g}" for cell in own]),
    "by row": lambda own: np.where(np.arange(200) % 2, own.round(2), own.round(4)),
}


@pytest.mark.parametrize("ratio", [False, True])
@pytest.mark.parametrize("printed", FORMATS.values(), ids=FORMATS)
def test_ordinary_rounding_passes_in_silence(printed, ratio):
    limits = {name: printed(own) for name, own in (RATIOS if ratio else LIMITS).items()}
    result = skeb.standard_errors(printed(np.exp(x) if ratio else x), **limits, ratio=ratio)
    assert_allclose(result.se, se, rtol=0.05)


@pytest.mark.parametrize("printed", ["decimals", "single precision"])
def test_coarse_rounding_is_reported(printed):
    printed = FORMATS[printed]
    rows = np.abs(x) > 0.05
    with pytest.warns(DataWarning, match="coarsely rounded.*row 0 is 0.0"):
        skeb.standard_errors(printed(np.r_[0.012, x[rows]]), p_values=np.r_[0.9, p[rows]])
    with pytest.warns(DataWarning, match="coarsely rounded"):
        skeb.standard_errors([1.01], lower=[1.0], upper=[1.02], ratio=True)


@pytest.mark.parametrize(("estimates", "ratio"), [([0.01, 0.13], False), ([0.99, 0.85], True)])
def test_coarse_rounding_is_seen_in_a_short_table(estimates, ratio):
    with pytest.warns(DataWarning, match="coarsely rounded.*row 0 "):
        skeb.standard_errors(estimates, p_values=[0.61, 0.02], ratio=ratio)


def test_large_exact_values_are_not_taken_for_rounded():
    limits = {name: own + 1e9 for name, own in LIMITS.items()}
    assert_allclose(skeb.standard_errors(x + 1e9, **limits).se, se, rtol=1e-5)


@pytest.mark.parametrize("printed", [np.array, FORMATS["decimals"]])
def test_the_wrong_scale_is_reported(printed):
    with pytest.warns(DataWarning, match="pass ratio=True"):
        skeb.standard_errors(printed(np.exp(x)), **{k: printed(v) for k, v in RATIOS.items()})
    with pytest.warns(DataWarning, match="pass ratio=True"):
        skeb.standard_errors(printed(np.exp(x))[p < 0.9], p_values=p[p < 0.9])
    limits = {name: printed(own + 4) for name, own in LIMITS.items()}
    with pytest.warns(DataWarning, match="Leave out ratio=True"):
        skeb.standard_errors(printed(x + 4), **limits, ratio=True)


def test_one_row_can_show_its_scale_and_sizes_are_not_ratios():
    with pytest.warns(DataWarning, match="pass ratio=True"):
        skeb.standard_errors([2], lower=[1], upper=[4])
    assert_allclose(skeb.standard_errors(3 * np.abs(x), p_values=p).se, 3 * se)


def test_a_misprinted_limit_is_reported():
    upper = changed(LIMITS["upper"], x[2] + 4 * Z * se[2])
    with pytest.warns(DataWarning, match="far from the middle.*row 2 "):
        skeb.standard_errors(x, lower=LIMITS["lower"], upper=upper)


def test_adjusted_p_values_and_alpha_for_level_are_reported():
    with pytest.warns(DataWarning, match="adjusted for multiple testing"):
        skeb.standard_errors(x, p_values=stats.false_discovery_control(p))
    with pytest.warns(DataWarning, match="Did you mean level=0.95"):
        skeb.standard_errors(x, **LIMITS, level=0.05)


@pytest.mark.parametrize(
    ("estimates", "given", "message"),
    [
        (x, {}, "lower and upper, or p_values"),
        (x, {"lower": x - 1}, "both lower and upper"),
        (x, {**LIMITS, "level": 95}, "For 95%, give 0.95"),
        (x, {**LIMITS, "level": 1}, "level must be a probability"),
        (x, {**LIMITS, "ratio": x > 0}, "True or False"),
        (x, {"lower": x + 1, "upper": x - 1}, "above its upper limit.*row 0.*swapped"),
        (pd.Series(changed(x, 9), LABELS), LIMITS, r"outside its limits.*row 2 \(index trial 2\)"),
        (x, {**RATIOS, "upper": np.nan}, "outside its limits"),
        (changed(x, np.inf), {"p_values": p}, "infinite.*row 2"),
        (x, {"p_values": p, "ratio": True}, "A ratio must be positive"),
        (np.exp(x), {**LIMITS, "ratio": True}, "limit of a ratio cannot be negative"),
        (x, {"p_values": changed(p, 7.3)}, "between 0 and 1.*row 2.*-log10"),
        (x, {"p_values": changed(p, -0.1)}, "between 0 and 1.*row 2"),
        (x, {"p_values": changed(p, "<0.001")}, "bound on a p-value.*row 2 is '<0.001'"),
        (x, {"p_values": changed(p, "0.04*")}, "Text in place of a number.*row 2"),
        (x, {"p_values": p, "se_df": changed([5] * 200, 0)}, "freedom must be positive.*row 2"),
        (x, {"p_values": p[:5]}, "200 estimates but 5 values of p_values"),
        (x, {"lower": pd.Series(x - 1), "upper": pd.Series(x + 1)[::-1]}, "of lower and upper"),
        (pd.Series(x), {"p_values": pd.Series(changed(p, "<.1"))[::-1]}, "estimates and p_values"),
    ],
)
def test_impossible_input(estimates, given, message):
    with pytest.raises(ValueError, match=message):
        skeb.standard_errors(estimates, **given)


@pytest.mark.parametrize("library", ["polars", "dask.dataframe", "pyarrow"])
def test_other_containers(library):
    module = pytest.importorskip(library)
    columns = {"x": x, **LIMITS, "p": changed(p.astype(str).tolist(), "<0.9")}
    held = {
        "polars": lambda: module.DataFrame(columns),
        "dask.dataframe": lambda: module.from_pandas(pd.DataFrame(columns), 3),
        "pyarrow": lambda: module.table(columns),
    }[library]()
    limits = {name: held[name] for name in LIMITS}
    assert_allclose(skeb.standard_errors(held["x"], **limits, p_values=held["p"]).se, se)


def test_the_result_does_not_share_memory_with_the_input():
    assert not np.shares_memory(skeb.standard_errors(x, p_values=p).estimate, x)


def test_odds_ratios_of_a_genetic_study(data):
    table = data("gwas_sle.csv")
    with pytest.warns(DataWarning, match="no width.*56 more"):
        by_limits = skeb.standard_errors(
            table.OR, lower=table.OR_lower, upper=table.OR_upper, ratio=True
        )
    with pytest.warns(DataWarning, match="estimate of 1.*56 more|coarsely rounded"):
        by_p = skeb.standard_errors(table.OR, p_values=table.p, ratio=True)
    for result in (by_limits, by_p):
        assert_allclose(result.estimate, table.beta, atol=1e-12)
        assert_array_equal(result.se.isna(), table.se == 0)
        assert_allclose(result.se.fillna(0), table.se, rtol=1e-4)


def test_fold_changes_of_an_expression_study(data):
    table = data("deseq2_airway.csv.gz")
    result = skeb.standard_errors(table.log2FoldChange, p_values=table.pvalue)
    assert_allclose(result.se, table.lfcSE, rtol=1e-6)
    with pytest.warns(DataWarning, match="adjusted"):
        skeb.standard_errors(table.log2FoldChange, p_values=table.padj)


@pytest.mark.parametrize("name", ["p_values", "se_df"])
@pytest.mark.parametrize(
    "flags", [True, p < 0.05, (p < 0.05).tolist(), pd.Series(p < 0.05, dtype="boolean")]
)
def test_booleans_are_refused(name, flags):
    with pytest.raises(ValueError, match=f"{name} must be numbers, but is (True|False)"):
        skeb.standard_errors(x, **{"p_values": p, name: flags})
