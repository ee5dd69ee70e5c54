"""The correlation of the noise: as a user states it, and as it is learned from the data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag, toeplitz

from skeb._warnings import held_warnings
from skeb.exceptions import DataWarning
from skeb.multivariate._correlation import read_correlation
from skeb.multivariate._estimated_correlation import estimate_correlation

NAMES = ["a", "b", "c"]
MATRIX = np.array([[1, 0.5, 0.2], [0.5, 1, -0.1], [0.2, -0.1, 1]])
FRAME = pd.DataFrame(MATRIX, NAMES, NAMES)


def common(d, correlation):
    return correlation + (1 - correlation) * np.eye(d)


@pytest.mark.parametrize(
    "given",
    [
        MATRIX,
        MATRIX.tolist(),
        FRAME,
        FRAME.astype("Float64"),
        FRAME.loc[["c", "a", "b"], ["b", "c", "a"]],
        FRAME.iloc[::-1, ::-1].reset_index(drop=True),
        pd.DataFrame(MATRIX),
    ],
)
def test_any_container_is_read_in_the_order_of_x(given):
    assert_array_equal(read_correlation(given, NAMES, NAMES), MATRIX)


def test_a_polars_frame_is_aligned_by_its_columns():
    polars = pytest.importorskip("polars")
    given = polars.DataFrame(MATRIX[::-1, ::-1], NAMES[::-1], orient="row")
    assert_array_equal(read_correlation(given, NAMES, NAMES), MATRIX)


@pytest.mark.parametrize("labels", [None, [0, 1, 2]])
def test_without_labels_in_x_the_columns_give_the_order(labels):
    assert_array_equal(read_correlation(FRAME.iloc[::-1], NAMES, labels), MATRIX)


def test_numbers_are_labels_when_x_has_them_in_another_order():
    found = read_correlation(pd.DataFrame(MATRIX), NAMES, [2, 1, 0])
    assert_array_equal(found, MATRIX[::-1, ::-1])
    assert_array_equal(read_correlation(pd.DataFrame(MATRIX), NAMES, [4, 2, 0]), MATRIX)


def test_rounding_is_forgiven_and_the_input_is_left_alone():
    given = MATRIX + np.triu(np.full((3, 3), 4e-4))
    before = given.copy()
    found = read_correlation(given, NAMES, None)
    assert_array_equal(given, before)
    assert_array_equal(found, found.T)
    assert_array_equal(np.diag(found), 1)
    assert_allclose(found, MATRIX, atol=3e-4)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (0.5, r"is one number.*np.eye\(3\)"),
        (np.eye(6), r"shape \(6, 6\).*3 by 3.*standard errors"),
        ([[1], [0.5, 1], [0.2, 0.1, 1]], "rows of equal length"),
        (FRAME.reset_index(), "make it the index"),
        (FRAME.to_dict(), "is a dict"),
        (FRAME.rename(index={"b": "B"}, columns={"b": "B"}), "lacks 'b'"),
        (np.where(MATRIX < 0, np.nan, MATRIX), "nan in row 'b', column 'c'"),
        (np.ma.masked_less(MATRIX, 0), "nan in row 'b', column 'c'"),
        (np.tril(MATRIX), "row 'a', column 'b'.*symmetric"),
        (4 * MATRIX, "4 in row 'a', column 'a'.*covariance"),
        (common(3, 50), "between -1 and 1"),
        (block_diag(1, np.ones((2, 2))), "singular.*of 'b', 'c' has no noise"),
        (common(3, -0.5), "singular"),
        (common(3, -0.6), "not positive definite.*-0.2"),
    ],
)
def test_a_bad_matrix_is_refused_with_its_cause(given, message):
    with pytest.raises(ValueError, match=message):
        read_correlation(given, NAMES, NAMES)


def normal_rows(rng, n, correlation):
    return rng.normal(size=(n, len(correlation))) @ np.linalg.cholesky(correlation).T


def draw(kind, correlation, n=2000, seed=0):
    """Return z for one kind of effects. Those on whole rows leave half the rows null."""
    rng, d = np.random.default_rng(seed), len(correlation)
    is_real, sizes = rng.random((n, 1)) < 0.5, rng.normal(size=(n, d))
    effects = {
        "none": 0,
        "shared": is_real * 3 * sizes[:, :1],
        "weak": is_real * normal_rows(rng, n, common(d, 0.7)),
        "low rank": is_real * rng.choice([0.6, 1.5, 3], (n, 1)) * (sizes[:, :2] @ sizes[:2]),
        "specific": is_real * 3 * sizes * np.eye(d)[rng.integers(d, size=n)],
        "independent": (rng.random((n, d)) < 0.3) * 3 * sizes,
        "clusters": is_real * (rng.normal(1, 2, (3, d))[rng.integers(3, size=n)] + 0.3 * sizes),
        "everywhere": 1.5 * normal_rows(rng, n, common(d, 0.8)),
        "unrelated everywhere": sizes,
        "shared everywhere": 2 * sizes[:, :1],
    }[kind]
    return effects + normal_rows(rng, n, correlation)


def estimate(z):
    z = z[np.lexsort(z.T[::-1])]
    before = z.copy()
    found = estimate_correlation(z, np.ones(len(z)))
    assert_array_equal(z, before)
    assert_array_equal(np.diag(found), 1)
    assert_allclose(found, found.T, atol=1e-12)
    assert np.linalg.eigvalsh(found)[0] > 1e-3
    return found


def error(found, truth):
    return np.sqrt(np.mean((found - truth)[np.triu_indices(len(truth), 1)] ** 2))


KINDS = ["none", "shared", "weak", "low rank", "specific", "independent", "clusters"]


@pytest.mark.parametrize("kind", KINDS)
def test_effects_do_not_leak_into_independent_noise(kind):
    assert_array_equal(estimate(draw(kind, np.eye(6))), np.eye(6))


@pytest.mark.parametrize("kind", KINDS)
def test_a_shared_control_gives_one_common_correlation(kind):
    found = estimate(draw(kind, common(6, 0.5)))
    assert_allclose(found, common(6, found[0, 1]))
    assert found[0, 1] == pytest.approx(0.5, abs=0.06)


def test_blocks_give_a_matrix_of_low_rank():
    truth = block_diag(common(4, 0.6), common(4, 0.6))
    found = estimate(draw("shared", truth))
    values = np.linalg.eigvalsh(found)
    assert_allclose(values[:6], values[0])
    assert error(found, truth) < 0.05


def test_a_full_matrix_is_near_that_of_the_null_rows():
    noise = normal_rows(np.random.default_rng(0), 3000, toeplitz((-0.7) ** np.arange(6)))
    z = noise.copy()
    z[:1500] += 6 * normal_rows(np.random.default_rng(1), 1500, common(6, 0.5))
    assert error(estimate(z), np.corrcoef(noise[1500:].T)) < 0.025


def test_gaps_in_every_row_and_pairs_never_seen_together():
    z = draw("shared", common(6, 0.5), 4000)
    z[np.random.default_rng(1).random(z.shape) < 0.3] = np.nan
    z[::2, 0] = z[1::2, 1] = np.nan
    assert error(estimate(z), common(6, 0.5)) < 0.06


def test_weights_are_repeats():
    z = draw("shared", common(3, 0.5), 400)
    weight = np.random.default_rng(0).integers(1, 4, len(z))
    repeated = estimate_correlation(np.repeat(z, weight, axis=0), np.ones(weight.sum()))
    assert_array_equal(estimate_correlation(z, weight.astype(float)), repeated)
    assert repeated[0, 1] > 0.3


def test_thinning_covers_a_sorted_table():
    z = np.round(draw("shared", common(2, 0.5), 100_000), 1)
    rows, counts = np.unique(z, axis=0, return_counts=True)
    assert estimate_correlation(rows, counts.astype(float))[0, 1] == pytest.approx(0.5, abs=0.03)


def test_huge_entries_change_little():
    z = draw("shared", common(4, 0.5))
    z[:20], z[20:60, 1] = 1e100, -1e100
    assert error(estimate(z), common(4, 0.5)) < 0.05


@pytest.mark.parametrize("d", [2, 6])
@pytest.mark.parametrize("kind", ["everywhere", "unrelated everywhere"])
def test_effects_in_every_row_are_reported(kind, d):
    with pytest.warns(DataWarning, match="cannot be told.*0.5 off the diagonal"):
        assert_array_equal(estimate(draw(kind, np.eye(d))), np.eye(d))


def test_the_cautious_answer_keeps_what_the_differences_prove():
    with pytest.warns(DataWarning, match="weakest that the data allow"):
        found = estimate(draw("shared everywhere", common(5, 0.5)))
    assert error(found, common(5, 0.5)) < 0.03


def test_columns_with_no_nulls_are_named_and_filled_in():
    z = draw("none", common(6, 0.5))
    z[:, [2, 4]] += 3 * np.random.default_rng(1).normal(size=(len(z), 1))
    with pytest.warns(DataWarning, match="9 of the pairs.*position 2"):
        assert error(estimate(z), common(6, 0.5)) < 0.05


@pytest.mark.parametrize("scale", [0, 0.5])
def test_a_column_that_varies_too_little_is_left_out(scale):
    z = draw("none", np.eye(4)) * [1, scale, 1, 1]
    with pytest.warns(DataWarning, match=r"positions \[1\] vary less"):
        assert_array_equal(estimate(z), np.eye(4))


def test_a_duplicated_column_is_all_but_perfectly_correlated():
    found = estimate(draw("specific", np.eye(4))[:, [0, 1, 2, 3, 0]])
    assert found[0, 4] > 0.95
    assert np.abs(found[1:4] - np.eye(5)[1:4]).max() < 0.1


def test_one_column_has_nothing_to_estimate():
    assert_array_equal(estimate(np.ones((5, 1))), [[1]])


@pytest.mark.parametrize(
    "z",
    [
        draw("none", np.eye(3), 2),
        draw("none", np.eye(30), 10),
        draw("none", np.eye(3), 200) + 100,
        draw("none", np.eye(3), 200) * 1e100,
        np.where(np.eye(3)[np.arange(90) % 3], draw("none", np.eye(3), 90), np.nan),
        np.empty((0, 3)),
    ],
)
def test_data_that_show_nothing_give_the_identity_and_a_warning(z):
    with pytest.warns(DataWarning, match="Pass the matrix"):
        assert_array_equal(estimate(z), np.eye(z.shape[1]))


@pytest.mark.thorough
@pytest.mark.parametrize("seed", range(15))
def test_awkward_tables_give_a_correlation_matrix(seed):
    rng = np.random.default_rng(seed)
    n, d = rng.choice([21, 30, 60, 200]), rng.choice([2, 3, 8, 30])
    z = draw(rng.choice(KINDS), common(d, rng.choice([0, 0.95])), n, seed)
    z = z[:, rng.integers(d, size=d)] * rng.choice([1, 1, -1, 20], d) + rng.choice([0, 0, 0, 48], d)
    z[rng.random(z.shape) < rng.choice([0, 0.3, 0.8])] = np.nan
    with held_warnings():
        assert estimate(z.round(rng.choice([0, 8]))).shape == (d, d)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_accuracy_over_kinds_of_noise(kind):
    truths = {
        "0": np.eye(10),
        "0.5": common(10, 0.5),
        "0.8": common(10, 0.8),
        "-0.08": common(10, -0.08),
        "AR(1)": toeplitz(0.7 ** np.arange(10)),
        "blocks": block_diag(common(4, 0.5), common(6, 0.5)),
    }
    errors = {
        name: np.mean([error(estimate(draw(kind, truth, seed=seed)), truth) for seed in (1, 2, 3)])
        for name, truth in truths.items()
    }
    print(kind, ", ".join(f"{name}: {value:.3f}" for name, value in errors.items()))
    assert max(errors.values()) < 0.05
