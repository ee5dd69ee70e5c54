"""Pickles hold only data, and those made by any release still give that release's results."""

import gzip
import io
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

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
    assert estimators <= {name.partition("(")[0] for name in records(STORED[-1])}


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


@pytest.mark.parametrize("loader", ["pickle", "joblib"])
@pytest.mark.parametrize("path", STORED + FULL, ids=lambda path: path.name)
def test_stored_objects_open_in_a_process_that_has_not_imported_skeb(path, loader):
    done = subprocess.run([sys.executable, CHECKER, path, loader], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) > 10
