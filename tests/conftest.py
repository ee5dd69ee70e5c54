import importlib
import json
import os
from pathlib import Path

import pandas as pd
import pytest


def shared_file(*parts):
    folder = os.environ.get("SKEB_DATA")
    if not folder or not Path(folder, *parts).exists():
        pytest.skip(f"{parts[-1]} not found: set SKEB_DATA to the folder of public data")
    return Path(folder, *parts)


@pytest.fixture(scope="session")
def data():
    """Read a public data set by its file name."""
    return lambda name: pd.read_csv(shared_file(name))


@pytest.fixture
def accuracy(monkeypatch):
    """The comparison with R's packages on scenarios whose Bayes rule is known."""
    monkeypatch.syspath_prepend(shared_file("..", "accuracy"))
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    return importlib.import_module("compare")


@pytest.fixture(scope="session")
def r_results():
    """What R's glm, deconvolveR, locfdr and mixsqp compute on the public data."""
    return json.loads(shared_file("..", "reference", "r_results.json").read_text())
