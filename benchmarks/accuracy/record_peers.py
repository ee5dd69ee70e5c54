"""Run R's packages on every scenario, and store their scores with their versions.

Usage: python benchmarks/accuracy/record_peers.py [METHOD ...]

RSCRIPT names the Rscript to use. A method whose package it lacks keeps its stored scores, so
several installations can take turns. The public tables are included if SKEB_DATA is set.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import discoveries
import estimates
import kinds_of_table
import pandas as pd
import public_tables
import several_columns
from comparison import STORED, visible
from joblib import Parallel, delayed

COMMAND = [os.environ.get("RSCRIPT", "Rscript"), Path(__file__).with_name("peers.R")]


def version_of(method):
    """Return the method's package and version, or nothing if it is not installed."""
    return subprocess.run([*COMMAND, method], capture_output=True, text=True).stdout.strip()


def score(scenario, method, version):
    tables = [scenario.table(sample) for sample in range(scenario.n_samples)]
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{sample}.csv") for sample in range(len(tables))]
        for table, path in zip(tables, paths, strict=True):
            visible(table).to_csv(path, index=False)
        subprocess.run([*COMMAND, method, *paths], check=True, stdout=subprocess.DEVNULL)
        scores = pd.DataFrame(map(scenario.judge, tables, map(pd.read_csv, paths))).mean()
    labels = scenario.name, method, version, scenario.fingerprint()
    return [(*labels, name, float(f"{value:.6g}")) for name, value in scores.items()]


if __name__ == "__main__":
    panels = [estimates, kinds_of_table, discoveries, several_columns]
    panels += [public_tables] if "SKEB_DATA" in os.environ else []
    pairs = [(own, peer) for panel in panels for own in panel.SCENARIOS for peer in own.peers]
    versions = {peer: version_of(peer) for peer in sys.argv[1:] or {peer for _, peer in pairs}}
    print("Not installed:", [peer for peer, version in versions.items() if not version])
    jobs = (delayed(score)(own, peer, versions[peer]) for own, peer in pairs if versions.get(peer))
    rows = [row for part in Parallel(-1, prefer="threads")(jobs) for row in part]
    stored, keys = pd.read_csv(STORED), ["scenario", "method", "score"]
    merged = pd.concat([stored, pd.DataFrame(rows, columns=stored.columns)])
    merged.drop_duplicates(keys, keep="last").sort_values(keys).to_csv(STORED, index=False)
