"""Score methods on seeded tables, and set them beside the stored scores of R's packages."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

STORED = Path(__file__).with_name("peers.csv")


@dataclass(frozen=True)
class Scenario:
    """``draw(rng)`` gives a table, a method its answer, and ``judge(table, answer)`` the scores.

    Columns whose names start with "true" are for the judge alone. ``peers`` names methods of
    peers.R.
    """

    name: str
    draw: Callable
    judge: Callable
    methods: dict
    peers: tuple = ()
    n_samples: int = 10

    def table(self, sample):
        return self.draw(np.random.default_rng([sample, *self.name.encode()]))

    def fingerprint(self):
        """Change if the tables do, as a new NumPy may make them, and not with rounding."""
        numbers = visible(self.table(self.n_samples - 1)).select_dtypes("number")
        return float(f"{numbers.abs().mean().sum():.6g}")


def visible(table):
    return table.loc[:, ~table.columns.str.startswith("true")]


def scores_of_sample(scenario, sample):
    table = scenario.table(sample)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rows = []
        for name, method in scenario.methods.items():
            caught.clear()
            answer = method(visible(table))
            scores = {**scenario.judge(table, answer), "warns": float(bool(caught))}
            rows.append({"scenario": scenario.name, "method": name, **scores})
    return rows


def run(scenarios):
    """Return a row of scores for each scenario, method and sample. A peer has only its mean."""
    peers = [stored_scores(scenario) for scenario in scenarios if scenario.peers]
    jobs = (delayed(scores_of_sample)(s, i) for s in scenarios for i in range(s.n_samples))
    ours = pd.DataFrame([row for rows in Parallel(-1)(jobs) for row in rows])
    return pd.concat([ours, *peers]).set_index(["scenario", "method"])


def means(scores):
    return scores.groupby(["scenario", "method"], sort=False).mean()


def stored_scores(scenario):
    stored = pd.read_csv(STORED)
    own = stored[(stored.scenario == scenario.name) & stored.method.isin(scenario.peers)]
    is_current = np.allclose(own.fingerprint, scenario.fingerprint(), rtol=1e-5)
    if set(own.method) != set(scenario.peers) or not is_current:
        raise SystemExit(
            f"The peers have no scores for these tables of {scenario.name!r}. If the scenario is "
            "new or changed, run `make accuracy-peers`. Otherwise this NumPy draws other numbers "
            "from the same seed: use the version that doc/accuracy.rst names."
        )
    return own.pivot(index=["scenario", "method"], columns="score", values="value").reset_index()


def peer_versions(scenarios):
    stored = pd.read_csv(STORED)
    used = stored.version[stored.scenario.isin([scenario.name for scenario in scenarios])]
    return ", ".join(sorted(set(used), key=str.lower))
