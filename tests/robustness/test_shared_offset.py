"""Cases that hold next to no data, and share an offset that a covariate would make look real."""

import numpy as np
import pytest

import skeb
from skeb.exceptions import DataWarning


def table(offset, spread, seed=0):
    rng = np.random.default_rng(seed)
    size = rng.random(3000)
    return np.where(size < 0.12, rng.normal(offset, spread, 3000), rng.normal(0, 1.5, 3000)), size


@pytest.mark.parametrize(("sign", "where"), [(1, "up to"), (-1, "from")])
def test_an_offset_that_cases_agree_on_too_well_is_reported_and_the_remedy_works(sign, where):
    estimates, size = table(-0.5, 0.5)
    offset = estimates[np.argsort(size)[:300]].mean()
    with pytest.warns(DataWarning, match=f"The 300 cases .* {where} .* offset of {offset:.2f}"):
        skeb.shrink(estimates, covariates=sign * size)
    kept = size >= 0.12
    mended = skeb.shrink(estimates[kept], covariates=sign * size[kept])
    assert mended.lfsr[abs(mended.estimate) < 0.5].min() > 0.2


@pytest.mark.parametrize("seed", range(3))
def test_a_real_offset_with_the_stated_noise_is_learned_in_silence(seed):
    estimates, size = table(-0.5, 1.0, seed)
    means = skeb.shrink(estimates, covariates=size).posterior_mean
    assert means[size < 0.1].mean() == pytest.approx(-0.5, abs=0.2)


@pytest.mark.thorough
def test_genes_with_hardly_any_reads(data):
    genes = data("bottomly_voom.csv.gz")
    with pytest.warns(DataWarning, match="very few reads"):
        skeb.shrink(genes.logFC, genes.se, se_df=genes.df, covariates=genes.baseMean)
    genes = genes[genes.baseMean >= 10]
    mended = skeb.shrink(genes.logFC, genes.se, se_df=genes.df, covariates=genes.baseMean)
    assert genes.pvalue[mended.lfsr <= 0.05].max() < 0.5
