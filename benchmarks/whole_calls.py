"""Whole calls, from a table to means, intervals and lfsr, beside the release and ashr."""

import json
import os
import subprocess
import sys
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from common import against_target, chosen_sizes, has_r, run_r, seconds
from release import RELEASE, ROOT, ReleaseMissing, install_release
from scenarios import ERROR_DF, SCENARIOS, chosen_scenarios, make_table

SIZES = (100, 1_000, 10_000, 20_000, 100_000, 1_000_000, 10_000_000)

# How many times faster than the release each call must be. These runs are never skipped.
SPEED_UPS = {
    ("unequal", 1_000): 1,
    ("unequal", 20_000): 5,
    ("unequal", 100_000): 5,
    ("unequal", 1_000_000): 3,
    ("binomial", 100_000): 5,
    ("poisson", 100_000): 5,
}


class Cost(NamedTuple):
    time: float
    memory: float | None = None

    def __str__(self):
        megabytes = "" if self.memory is None else f"{self.memory / 1e6:,.1f} MB"
        return f"{seconds(self.time):>9} {megabytes:>11}"


def whole_calls():
    limit = float(os.environ.get("BENCH_LIMIT", 120))
    try:
        release = install_release()
    except ReleaseMissing as reason:
        release = None
        yield f"The release is left out: {reason}"
    if not has_r("ashr"):
        yield "ashr is left out: R does not have it."
    else:
        yield "ashr's time is for means and lfsr, without intervals."
    yield (
        "Time and peak of new memory. A dash marks a call that does not exist.\nA run that no "
        f"target needs is skipped if predicted to take over {limit:g} s: BENCH_LIMIT=inf runs all."
    )
    runners = {"today": in_python(ROOT), RELEASE: in_python(release), "ashr": in_ashr}
    costs = {}
    for scenario in chosen_scenarios(SCENARIOS):
        yield f"\nWhole call, {SCENARIOS[scenario]}\n{_line('cases', *runners, 'speed-up')}"
        own = costs[scenario] = {name: {} for name in runners}
        for n in chosen_sizes(SIZES):
            cells = []
            for name, run in runners.items():
                is_needed = name != "ashr" and (scenario, n) in SPEED_UPS
                if not is_needed and predicted_time(own[name], n) > limit:
                    cells.append("skipped")
                    continue
                cells.append(run(scenario, n))
                if isinstance(cells[-1], Cost):
                    own[name][n] = cells[-1]
            ratio = speed_up(own, n)
            yield _line(f"{n:,}", *cells, "-" if ratio is None else f"{ratio:.1f}")
    yield ""
    for (scenario, n), least in SPEED_UPS.items():
        ratio = speed_up(costs[scenario], n) if scenario in costs else None
        work = f"Speed-up on the release, {SCENARIOS[scenario]}, N = {n:,}"
        yield against_target(work, ratio, at_least=least)
    for scenario, own in costs.items():
        yield from cliffs(SCENARIOS[scenario], own["today"])


def in_python(folder):
    """Return a function that measures the skeb in a folder, in a fresh process each time."""

    def run(scenario, n):
        if folder is None:
            return "-"
        command = [sys.executable, Path(__file__).with_name("one_call.py"), scenario, str(n)]
        environment = {**os.environ, "PYTHONPATH": str(folder)}
        done = subprocess.run(command, env=environment, stdout=subprocess.PIPE)
        if done.returncode:
            return f"failed with code {done.returncode}"
        result = json.loads(done.stdout)
        if Path(result["source"]).parents[1] != folder:
            raise RuntimeError(f"{result['source']} was imported in place of the skeb in {folder}.")
        return "-" if result["cost"] is None else Cost(*result["cost"])

    return run


def in_ashr(scenario, n):
    if scenario not in ("equal", "unequal", "estimated") or not has_r("ashr"):
        return "-"
    table = make_table(scenario, n)
    table = table.assign(df=ERROR_DF) if scenario == "estimated" else table
    return Cost(run_r("ashr", table.to_numpy())[0])


def predicted_time(costs, n):
    """Scale up the time of the largest run so far."""
    return costs[max(costs)].time * n / max(costs) if costs else 0.0


def speed_up(costs, n):
    today, release = costs["today"].get(n), costs[RELEASE].get(n)
    return release.time / today.time if today and release else None


def cliffs(title, costs):
    """Yield the worst growth over at most ten times the cases, and the worst fall in time."""
    pairs = list(combinations(sorted(costs), 2))
    near = [(few, many) for few, many in pairs if many <= 10 * few]
    for what, field, compared, most in [
        ("growth in time", "time", near, 12),
        ("growth in memory", "memory", near, 12),
        ("time of fewer cases over more", "time", [pair[::-1] for pair in pairs], 1.5),
    ]:
        ratios = {(a, b): getattr(costs[b], field) / getattr(costs[a], field) for a, b in compared}
        worst = max(ratios, key=ratios.get, default=None)
        where = "" if worst is None else f", N = {worst[1]:,} against {worst[0]:,}"
        yield against_target(f"Worst {what}, {title}{where}", ratios.get(worst), at_most=most)


def _line(size, *cells):
    *columns, ratio = map(str, cells)
    return f"{size:>12}" + "".join(f"{column:>24}" for column in columns) + f"{ratio:>10}"
