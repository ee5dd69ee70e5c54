"""Warnings name the caller's line, and threads leave the process as they found it."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from joblib import parallel_config
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_info, threadpool_limits

import skeb
from skeb.exceptions import DataWarning, FallbackWarning

FEW = np.random.default_rng(0).normal(0, 2, (20, 2))
HEAPED = np.r_[np.zeros((300, 2)), np.random.default_rng(0).normal(0, 2, (700, 2))]


def in_parallel(backend):
    with parallel_config(backend):
        skeb.LindseyDensity(n_jobs=2).fit(HEAPED)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "call",
    [
        lambda: skeb.shrink(FEW[:, 0]),
        lambda: skeb.TweedieShrinker().fit_transform(FEW),
        lambda: make_pipeline(skeb.NPMLEPrior(), skeb.NormalPrior()).fit(FEW),
        lambda: skeb.LindseyDensity().fit(HEAPED),
        lambda: skeb.fdr.p_to_z([0.0, 0.5], [1, 1]),
        lambda: in_parallel("threading"),
        lambda: in_parallel("loky"),
    ],
)
def test_a_warning_names_the_callers_file(call):
    with pytest.warns((DataWarning, FallbackWarning)) as caught:
        call()
    assert {warning.filename for warning in caught} == {__file__}


def test_no_module_warns_or_filters_by_itself():
    own = {"_warnings.py", "exceptions.py", "running.py"}
    sources = [path for path in Path(skeb.__file__).parent.rglob("*.py") if path.name not in own]
    assert [path.name for path in sources if "import warnings" in path.read_text("utf-8")] == []


def test_threads_leave_filters_and_blas_as_they_were():
    def blas_threads():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    samples = np.random.default_rng(0).normal(0, 2, (12, 400, 1))
    prior = skeb.BootstrapPrior(skeb.NormalPrior(), n_boot=3, random_state=0)
    kinds = [lambda: skeb.LindseyDensity(df="cv"), lambda: type(prior)(**prior.get_params(False))]
    with threadpool_limits(2, "blas"):
        before = list(warnings.filters), blas_threads()
        with ThreadPoolExecutor(4) as pool:
            for make in kinds:
                list(pool.map(lambda X, make=make: make().fit(X), samples))
        assert (warnings.filters, blas_threads()) == before
