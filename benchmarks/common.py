"""The data, the clock and the peers that the benchmarks share."""

import os
import shutil
import subprocess
import tempfile
import time
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Row(NamedTuple):
    work: str
    skeb: str
    peer: str
    result: str
    accuracy: str = ""

    def __str__(self):
        lines = [" | ".join(self[1:4]), self.accuracy]
        return "\n    ".join([self.work, *filter(None, lines)])


def against_target(work, figure, *, at_least=None, at_most=None):
    """Return a line that says whether a figure, which is None if it was not measured, is met."""
    target = f"at least {at_least:g}" if at_most is None else f"at most {at_most:g}"
    if figure is None:
        return f"{'not run':<8}{'-':>8}, {target:<14} {work}"
    is_met = figure >= at_least if at_most is None else figure <= at_most
    return f"{'met' if is_met else 'MISSED':<8}{figure:>8.3g}, {target:<14} {work}"


def chosen(variable, default):
    """Return the words in an environment variable, or else the default."""
    return os.environ.get(variable, "").replace(",", " ").split() or list(default)


def chosen_sizes(default):
    return sorted({int(float(size)) for size in chosen("BENCH_SIZES", default)})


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


def best_if_short(function, repeats=5):
    """Return the least time of several runs, starting none after three seconds."""
    times = []
    while len(times) < repeats and sum(times) < 3:
        times.append(best_time(function, 1)[0])
    return min(times)


def seconds(value):
    return f"{1000 * value:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


@cache
def has_r(package):
    probe = ["Rscript", "-e", f"library({package})"]
    return shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode


def run_r(package, X):
    """Run a package's script on X, and return its own timing and its output, or None if absent."""
    if not has_r(package):
        return None
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in"), Path(folder, "out")
        X.T.tofile(source)
        script = Path(__file__).with_name("peers.R")
        subprocess.run(["Rscript", script, package, source, str(len(X)), target], check=True)
        elapsed, *output = np.fromfile(target)
    return elapsed, np.array(output)
