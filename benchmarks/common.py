"""The data, the clock and the peers that the benchmarks share."""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Row(NamedTuple):
    work: str
    skeb: str
    peer: str
    result: str
    accuracy: str = ""


def draw(n, unequal=False, seed=0):
    """Return X and the effects: 80% zeros and 20% clipped 1.5 t(5), plus noise."""
    rng = np.random.default_rng(seed)
    effects = np.where(rng.random(n) < 0.8, 0, np.clip(1.5 * rng.standard_t(5, n), -15, 15))
    if not unequal:
        return rng.normal(effects)[:, None], effects
    sd = np.exp(rng.uniform(-1, 1, n))
    return np.c_[rng.normal(effects, sd), sd], effects


def best_time(function, repeats=5):
    """Return the least time of several runs, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def seconds(value):
    return f"{1000 * value:.3g} ms" if value < 1 else f"{value:.3g} s"


def run_r(package, X):
    """Run a package's script on X, and return its own timing and its output, or None if absent."""
    probe = ["Rscript", "-e", f"library({package})"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        return None
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in"), Path(folder, "out")
        X.T.tofile(source)
        script = Path(__file__).with_name("peers.R")
        subprocess.run(["Rscript", script, package, source, str(len(X)), target], check=True)
        elapsed, *output = np.fromfile(target)
    return elapsed, np.array(output)
