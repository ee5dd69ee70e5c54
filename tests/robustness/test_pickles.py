"""Pickles hold only data, and those made by any release still give that release's results."""

import gzip
import io
import pickle
import pickletools
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import skeb

STORED = sorted(Path(__file__).with_name("pickles").glob("*.pkl.gz"))
FULL = sorted(Path(__file__).with_name("pickles").glob("full/*.pkl.xz"))
CHECKER = Path(__file__).with_name("stored_answers.py")


def records(path):
    return pickle.loads(gzip.decompress(path.read_bytes()))


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.name)
def test_a_stored_fit_opens_and_answers_as_it_did(path):
    for name, (stored, X, expected, intervals) in records(path).items():
        fitted = pickle.loads(stored)
        assert_allclose(fitted.transform(X), expected, rtol=1e-6, atol=1e-9, err_msg=name)
        if intervals is not None:
            assert_allclose(
                fitted.posterior(X).interval(), intervals, rtol=1e-5, atol=1e-6, err_msg=name
            )
        fitted.get_params()


def test_every_estimator_is_stored_for_the_newest_format():
    estimators = {name for name in skeb.__all__ if hasattr(getattr(skeb, name), "get_params")}
    assert estimators <= {name.partition("(")[0] for name in records(STORED[-1])}, (
        "Add it to CASES in tools/store_pickles.py, and run that with the next letter."
    )


def test_pickles_hold_arrays_and_plain_objects_only():
    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            found = super().find_class(module, name)
            assert module.split(".")[0] in ("skeb", "numpy", "builtins"), module
            assert isinstance(found, type) or module.startswith("numpy"), name
            return found

    for stored, *_ in records(STORED[-1]).values():
        assert not any("<lambda>" in str(argument) for _, argument, _ in pickletools.genops(stored))
        assert np.size(Recorder(io.BytesIO(stored)).load().n_features_in_) == 1


@pytest.mark.thorough
@pytest.mark.parametrize("loader", ["pickle", "joblib"])
@pytest.mark.parametrize("path", STORED + FULL, ids=lambda path: path.name)
def test_stored_objects_open_in_a_process_that_has_not_imported_skeb(path, loader):
    done = subprocess.run([sys.executable, CHECKER, path, loader], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) > 0


@pytest.mark.parametrize("path", FULL, ids=lambda path: path.name)
def test_an_opened_object_is_stored_again_with_no_old_name(path, monkeypatch):
    monkeypatch.syspath_prepend(CHECKER.parent)
    checker = runpy.run_path(str(CHECKER))
    for name, (stored, _, _, answers) in checker["read"](path).items():
        again = pickle.dumps(pickle.loads(stored))
        assert again.count(b"skeb.") == again.count(b"skeb._storage") == 1, name
        checker["check"](pickle.loads(again), answers[:2] + answers[-3:-1], name)


@pytest.mark.filterwarnings("ignore::skeb.exceptions.DataWarning")
@pytest.mark.filterwarnings("ignore::skeb.exceptions.FallbackWarning")
def test_an_opened_fit_of_format_1_can_be_fitted_again_like_its_clone():
    for name, (stored, X, *_) in records(STORED[0]).items():
        opened, y = pickle.loads(stored), np.arange(4 * len(X)) % 2
        X = X.iloc[np.arange(len(y)) // 4] if hasattr(X, "iloc") else X.repeat(4, axis=0)
        expected = clone(opened).fit(X, y).transform(X)
        assert_array_equal(opened.fit(X, y).transform(X), expected, err_msg=name)


def test_the_old_names_hide_no_module_that_exists():
    root = Path(skeb.__file__).parents[1]
    for name, module in list(sys.modules.items()):
        if name.startswith("skeb.") and getattr(module, "__file__", None) is None:
            path = root.joinpath(*name.split("."))
            assert not path.with_suffix(".py").exists(), name
            assert not (path / "__init__.py").exists(), name


def test_a_public_function_opens_under_the_name_of_the_module_that_once_held_it():
    stored = b"cskeb.priors._species\ngood_toulmin\n."
    assert pickle.loads(stored) is skeb.priors.good_toulmin
