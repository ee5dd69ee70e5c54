"""Settings that the tests and the doctests share."""

import os
import sys
from importlib.util import find_spec

import pytest

os.environ["MPLBACKEND"] = "Agg"

collect_ignore = ["doc/_build", "doc/auto_examples", "doc/generated"]
collect_ignore_glob = ["doc/*.py"]
for module, paths in {
    "numba": ["skeb/feature_selection/_scan_numba.py"],
    "matplotlib": ["skeb/plotting", "tests/plotting", "doc/guides", "doc/trust.rst"],
    "distributed": ["skeb/distributed", "doc/scaling.rst"],
}.items():
    if find_spec(module) is None:
        collect_ignore += paths


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
