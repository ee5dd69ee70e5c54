"""Put to stored objects the questions that tools/store_pickles.py put to them when they were new.

Run as a script with a file and "pickle" or "joblib", it lets the first load be what imports skeb.
"""

import gzip
import io
import lzma
import pickle
import sys
import warnings
from functools import reduce
from operator import methodcaller
from pathlib import Path

import joblib
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal


def read(path):
    """Return the records of a short or a full file, in the form of the latter."""
    if path.suffix == ".xz":
        return pickle.loads(lzma.decompress(path.read_bytes()))
    records = {}
    for name, (stored, X, means, ends) in pickle.loads(gzip.decompress(path.read_bytes())).items():
        answers = [([methodcaller("transform", X)], means)]
        if ends is not None:
            answers.append(([methodcaller("posterior", X), methodcaller("interval")], ends))
        records[name] = stored, stored, X, answers
    return records


def assert_same(actual, expected, name):
    if isinstance(expected, dict):
        for key in expected:
            assert_same(actual[key], expected[key], name)
    elif isinstance(expected, list | tuple):
        for own, other in zip(actual, expected, strict=True):
            assert_same(own, other, name)
    elif np.asarray(expected).dtype.kind == "f":
        assert_allclose(actual, expected, rtol=1e-6, atol=1e-9, err_msg=name)
    else:
        assert_array_equal(actual, expected, err_msg=name)


def check(item, answers, name):
    assert answers, name
    for steps, expected in answers:
        actual = reduce(lambda result, step: step(result), steps, item)
        assert_same(actual, expected, f"{name}: {steps}")


if __name__ == "__main__":
    records = read(Path(sys.argv[1]))
    assert "skeb" not in sys.modules
    warnings.simplefilter("error")
    for name, (pickled, dumped, _, answers) in records.items():
        by_joblib = sys.argv[2] == "joblib"
        item = joblib.load(io.BytesIO(dumped)) if by_joblib else pickle.loads(pickled)
        check(item, answers, name)
    print(len(records))
