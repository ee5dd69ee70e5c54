"""A numba that is installed and broken costs time, and nothing else."""

import sys
from types import SimpleNamespace

import pandas as pd
import pytest

from skeb import InteractionScreen
from skeb.datasets import make_xor
from skeb.exceptions import FallbackWarning
from skeb.feature_selection import _compiling, _search

COMPILED = "skeb.feature_selection._scan_numba"

BROKEN = {
    "needs NumPy 1": "raise ImportError('needs NumPy 1')",
    "no llvmlite": "raise OSError('no llvmlite')",
    "cannot cache": """
def njit(cache=False, **options):
    if cache:
        raise RuntimeError('cannot cache function')
    return lambda function: function
""",
    "disk is full": """
def fail(*arguments):
    raise OSError('disk is full')
def njit(**options):
    return lambda function: fail
""",
}


def summary():
    return InteractionScreen(3).fit(*make_xor(400, 20, random_state=0)).summary()


@pytest.fixture
def expected(monkeypatch):
    table = summary()
    monkeypatch.setattr(_search, "_MIN_COMPILED_TESTS", 0)
    monkeypatch.setattr(_search, "_TILE", 8)
    for name in ("numba", COMPILED):
        # Setting it first has it removed afterwards, if it was not there before.
        monkeypatch.setitem(sys.modules, name, None)
        monkeypatch.delitem(sys.modules, name)
    return table


@pytest.mark.parametrize("cause", BROKEN)
def test_a_broken_numba_is_reported_once(cause, expected, monkeypatch, tmp_path):
    (tmp_path / "numba.py").write_text(BROKEN[cause])
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(FallbackWarning, match=f"{cause}.*runs in NumPy") as caught:
        pd.testing.assert_frame_equal(summary(), expected)
    assert len(caught) == 1


def test_numba_may_be_broken_only_in_the_workers(expected, monkeypatch):
    monkeypatch.setattr(_search, "can_compile", lambda: True)
    monkeypatch.setitem(sys.modules, COMPILED, SimpleNamespace())
    with pytest.warns(FallbackWarning, match="runs in NumPy") as caught:
        pd.testing.assert_frame_equal(summary(), expected)
    assert len(caught) == 1


def test_no_numba_needs_no_warning(expected, monkeypatch):
    monkeypatch.setattr(_compiling, "find_spec", lambda name: None)
    pd.testing.assert_frame_equal(summary(), expected)
