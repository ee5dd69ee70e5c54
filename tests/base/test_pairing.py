"""Inputs with labels are never paired against them, and the advice never leads there either."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skeb

rng = np.random.default_rng(5)
GENES = pd.Index([f"g{i}" for i in range(80)], name="gene")
TABLE = pd.DataFrame({"x": rng.normal(0, 3, 80), "se": rng.uniform(0.5, 2, 80)}, GENES)
NUMBERED = TABLE.reset_index(drop=True)
SORTED = NUMBERED.sort_values("x")


def shrink(estimates, se):
    return skeb.shrink(estimates, se, marginal=skeb.NormalPrior())


def as_xarray(data):
    return pytest.importorskip("xarray").DataArray(data)


def refusal(estimates, se):
    with pytest.raises(ValueError, match="indexes of estimates and se") as caught:
        shrink(estimates, se)
    return str(caught.value)


@pytest.mark.parametrize("first", [pd.Series, as_xarray])
@pytest.mark.parametrize("second", [pd.Series, as_xarray])
@pytest.mark.parametrize("n_kept", [80, 60])
def test_the_code_that_is_offered_pairs_rightly(first, second, n_kept):
    kept = TABLE[:n_kept]
    given = {"estimates": first(kept.x), "se": second(TABLE.se.sort_values())}
    code = refusal(**given).rstrip(".").split()[-1]
    result = shrink(given["estimates"], eval(code, given))
    pd.testing.assert_frame_equal(result, shrink(kept.x, kept.se))


@pytest.mark.parametrize(
    ("estimates", "se", "cause"),
    [
        (TABLE.x.rename({"g1": "g0"}), TABLE.se, "'g0' is repeated in estimates"),
        (TABLE.x, pd.concat([TABLE.se, TABLE.se[3:4]]), "'g3' is repeated in se"),
        (TABLE.x, TABLE.se.rename(str.upper), "80 of the 80 labels.*'g0'.*'G0'"),
        (TABLE.x, TABLE.se[1:], "1 of the 80 labels"),
        (TABLE.x, NUMBERED.se, "se holds row numbers"),
        (SORTED.x.reset_index(drop=True), SORTED.se, "reset_index"),
        (SORTED.x.reset_index(drop=True)[5:], SORTED.se, "reset_index"),
        (SORTED.x, NUMBERED.se, "reset_index"),
    ],
)
def test_no_code_is_offered_where_it_could_be_wrong(estimates, se, cause):
    with pytest.raises(ValueError, match=cause):
        shrink(estimates, se)
    assert not any(code in refusal(estimates, se) for code in (".loc", "reindex", "to_numpy"))


def test_the_same_labels_in_another_type_agree():
    se = NUMBERED.se.set_axis(NUMBERED.index.astype("Int64"))
    assert_array_equal(shrink(NUMBERED.x, se), shrink(TABLE.x, TABLE.se))


def test_xarray_without_labels_goes_by_position():
    expected = shrink(TABLE.x, TABLE.se)
    for se in (as_xarray(TABLE.se.to_numpy()), NUMBERED.se):
        pd.testing.assert_frame_equal(shrink(as_xarray(TABLE.x), se), expected)


def test_xarrays_other_coordinates_and_dimensions_count():
    x, se = (
        as_xarray(TABLE[name].to_numpy()).assign_coords(gene=("dim_0", list(GENES)))
        for name in TABLE
    )
    assert_array_equal(shrink(x, se), shrink(TABLE.x, TABLE.se))
    with pytest.raises(ValueError, match="coordinate 'gene' differs"):
        shrink(x, se.sortby("gene"))
    square = as_xarray(np.ones((4, 4)))
    with pytest.raises(ValueError, match="Transpose"):
        skeb.NormalPrior().fit(square, sample_weight=square[0])


@pytest.mark.parametrize("holder", [as_xarray, lambda X: pa.table(X.rename_axis(None))])
def test_weights_follow_the_labels_of_any_table(holder):
    X = holder(TABLE[["x"]])
    with pytest.raises(ValueError, match="indexes of X and sample_weight"):
        skeb.NormalPrior().fit(X, sample_weight=TABLE.se[::-1])
    assert_array_equal(
        skeb.NormalPrior().fit_transform(X, sample_weight=TABLE.se),
        skeb.NormalPrior().fit_transform(TABLE[["x"]], sample_weight=TABLE.se),
    )


@pytest.mark.parametrize("metric", [skeb.metrics.held_out_risk, skeb.metrics.neg_eb_regret])
def test_a_pipeline_does_not_hide_the_labels_from_a_metric(metric):
    X = TABLE[["x"]]
    model = make_pipeline(StandardScaler(with_std=False), skeb.NormalPrior()).fit(X)
    with pytest.raises(ValueError, match="indexes of X and sample_weight"):
        metric(model, X, sample_weight=TABLE.se[::-1])


@pytest.mark.filterwarnings("ignore:The list looks filtered")  # one column is of errors
def test_rows_given_as_series_are_lined_up():
    rows = [row[:: -1 if k % 2 else 1] for k, (_, row) in enumerate(TABLE.iterrows())]
    prior = skeb.NormalPrior()
    assert_array_equal(prior.fit_transform(rows), prior.fit_transform(TABLE))
