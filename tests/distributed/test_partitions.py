"""How partitions are read, paired with their weights and named in errors. No cluster is needed."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skeb
from skeb.families import Normal

dask = pytest.importorskip("dask")
da, dd = pytest.importorskip("dask.array"), pytest.importorskip("dask.dataframe")

rng = np.random.default_rng(4)
TABLE = pd.DataFrame({"x": rng.normal(0, 3, 1200), "se": rng.uniform(0.5, 2, 1200), "other": 1.0})
TABLE["w"] = rng.integers(1, 5, 1200) * 1.0
COLUMNS = ["x", "se"]


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def prior():
    return skeb.NormalPrior(Normal(sd_column=1))


def assert_fits_as_in_memory(X, weights, table=TABLE):
    expected = prior().fit(table[COLUMNS], sample_weight=table.w).variance_
    assert_allclose(skeb.distributed.fit(prior(), X, weights).variance_, expected)


def uneven(table):
    """Twelve partitions, which take two rounds to add up. Each has its own index from 0."""
    edges = [0, 7, 7, *range(300, 1201, 100)]
    parts = [table[a:b].reset_index(drop=True) for a, b in pairwise(edges)]
    return dd.from_map(lambda k: parts[k], range(len(parts)), meta=table[:0])


@pytest.mark.parametrize("as_array", [False, True])
@pytest.mark.parametrize(
    "call",
    [
        lambda X, w: skeb.distributed.fit(prior(), X),
        lambda X, w: skeb.distributed.fit(prior(), X, w),
        lambda X, w: skeb.distributed.fit(prior(), X, w, verbose=True),
        lambda X, w: prior().fit(X, sample_weight=w),
        lambda X, w: skeb.shrink(w, w + 1, marginal=skeb.NormalPrior()),
    ],
)
@pytest.mark.filterwarnings("ignore:The cases vary less")  # any columns will do
@pytest.mark.filterwarnings("ignore:The estimates rise with")
def test_the_source_is_read_once(call, as_array, tmp_path):
    log = tmp_path / "reads"

    def load(k):
        with log.open("a") as file:
            file.write(str(k))
        part = TABLE[300 * k : 300 * (k + 1)]
        return part.to_numpy() if as_array else part

    if as_array:
        blocks = [da.from_delayed(dask.delayed(load)(k), (300, 4), float) for k in range(4)]
        source = da.concatenate(blocks)
        call(source[:, :2], source[:, 3])
    else:
        source = dd.from_map(load, range(4), meta=TABLE[:0])
        call(source[COLUMNS], source.w)
    assert sorted(log.read_text()) == list("0123")


def test_weights_from_files(tmp_path):
    dd.from_pandas(TABLE, npartitions=12).to_parquet(tmp_path / "all")
    dd.from_pandas(TABLE[["w"]], npartitions=12).to_parquet(tmp_path / "weights")
    dd.from_pandas(TABLE, npartitions=3).to_csv(tmp_path / "*.csv", index=False)
    lazy, text = dd.read_parquet(tmp_path / "all"), dd.read_csv(tmp_path / "*.csv")
    assert_fits_as_in_memory(lazy[COLUMNS], lazy.w)
    assert_fits_as_in_memory(lazy[COLUMNS], dd.read_parquet(tmp_path / "weights").w)
    assert_fits_as_in_memory(text[COLUMNS], text.w)
    assert_fits_as_in_memory(text[COLUMNS], text.w.values)
    kept = lazy[lazy.se > 1]
    assert_fits_as_in_memory(kept[COLUMNS], kept.w, TABLE[TABLE.se > 1])


def test_array_weights_may_have_other_chunks():
    X, weights = da.from_array(TABLE[COLUMNS].to_numpy(), 500), TABLE.w.to_numpy()
    for size in (400, 70):
        assert_fits_as_in_memory(X, da.from_array(weights, size))


def test_a_partition_without_weight_is_left_out_but_checked():
    table = TABLE.assign(w=TABLE.w.where(TABLE.index >= 300, 0))
    assert_fits_as_in_memory(uneven(table)[COLUMNS], uneven(table).w, table)
    table.loc[20, "se"] = -1
    with pytest.raises(ValueError, match="row 20 "):
        skeb.distributed.fit(prior(), uneven(table)[COLUMNS], uneven(table).w)
    with pytest.raises(ValueError, match="none with a positive weight"):
        skeb.distributed.fit(prior(), uneven(TABLE)[COLUMNS], 0 * uneven(TABLE).w)


@pytest.mark.parametrize("kind", ["float64", "Float64"])
def test_a_partition_of_missing_weights_is_refused(kind):
    lazy = uneven(TABLE.assign(w=TABLE.w.mask(TABLE.index // 100 == 5).astype(kind)))
    with pytest.raises(ValueError, match=r"weight.*row 500 "):
        skeb.distributed.fit(prior(), lazy[COLUMNS], lazy.w)


def test_weights_for_other_rows_are_refused():
    lazy = dd.from_pandas(TABLE, npartitions=3)
    for X, weights, message in [
        (
            lazy.map_partitions(lambda part: part.loc[400:]),
            lazy.w,
            "0 rows but sample_weight has 400",
        ),
        (lazy, lazy.w.map_partitions(lambda part: part[::-1]), "indexes of X and sample_weight"),
        (lazy, lazy.w.repartition(npartitions=2), "partitioned like X"),
        (lazy, TABLE.w, "partitioned like X"),
    ]:
        with pytest.raises(ValueError, match=message):
            skeb.distributed.fit(prior(), X[COLUMNS], weights)


@pytest.mark.parametrize("row", [3, 7, 450, 1099])
@pytest.mark.parametrize("bad", [-1.0, "n/a"])
def test_a_fit_names_the_first_bad_row_of_the_whole(row, bad):
    table = TABLE.astype({"se": object})
    table.loc[[row, 1150], "se"] = bad
    with pytest.raises(ValueError, match=f"column 'se', row {row} "):
        skeb.distributed.fit(prior(), uneven(table)[COLUMNS])


def test_a_transform_says_where_it_counts_from():
    table = TABLE[COLUMNS].copy()
    table.loc[450, "se"] = -1
    lazy = da.from_array(table.to_numpy(), 200)
    with pytest.raises(ValueError, match=r"start of X.*row 450 "):
        skeb.distributed.transform(prior().fit(TABLE[COLUMNS].to_numpy()), lazy).compute()
    lazy = dd.from_pandas(table, npartitions=6)
    with pytest.raises(ValueError, match=r"partition 2.*that partition.*row 50 \(index 450\)"):
        skeb.distributed.transform(prior().fit(TABLE[COLUMNS]), lazy).compute()
