"""What a fit costs to use: one row at a time, and its dearer statistics."""

import time
from copy import deepcopy

import numpy as np
from common import against_target, best_if_short, chosen_sizes, seconds
from scenarios import SCENARIOS, chosen_scenarios, make_estimator, make_table
from sklearn.preprocessing import StandardScaler

# Each statistic, and how many times the cost of equal-tailed intervals it may have.
STATISTICS = {
    "rvs": (lambda posterior: posterior.rvs(random_state=0), 3),
    "expect": (lambda posterior: posterior.expect(np.tanh), 3),
    "Shortest intervals": (lambda posterior: posterior.interval(kind="shortest"), 10),
}


def one_row():
    for scenario in chosen_scenarios(["equal", "unequal", "binomial", "poisson", "estimated"]):
        for n in chosen_sizes([1_000, 1_000_000]):
            table, new = make_table(scenario, n), make_table(scenario, 300, seed=1)
            title = f"{SCENARIOS[scenario]}, fit of {n:,}"
            yield from _one_row(f"an array, {title}", scenario, table.to_numpy(), new.to_numpy())
            yield from _one_row(f"a frame, {title}", scenario, table, new)


def _one_row(title, scenario, X, new):
    fit, scaler = make_estimator(scenario).fit(X), StandardScaler().fit(X)
    rows = [new[row : row + 1] for row in range(len(new))]
    for name, call, most in [
        ("transform", fit.transform, 5),
        ("to_frame", lambda row: fit.posterior(row).to_frame(), 20),
    ]:
        ours, theirs = _mean_time(call, rows), _mean_time(scaler.transform, rows)
        work = f"{name} of one row of {title} ({seconds(ours)}, StandardScaler {seconds(theirs)})"
        yield against_target(work, ours / theirs, at_most=most)


def _mean_time(call, rows):
    """Give each call after the first a row that it has not seen, for up to two seconds."""
    call(rows[0])
    times = []
    for row in rows[1:]:
        start = time.perf_counter()
        call(row)
        times.append(time.perf_counter() - start)
        if sum(times) > 2:
            break
    return np.mean(times)


def statistics():
    for scenario in chosen_scenarios(["unequal", "binomial"]):
        for n in chosen_sizes([1_000, 100_000]):
            X = make_table(scenario, n)
            fit = make_estimator(scenario).fit(X)
            intervals = _first_and_repeated(lambda posterior: posterior.interval(), fit, X)
            for name, (statistic, most) in STATISTICS.items():
                for call, ours in _first_and_repeated(statistic, fit, X).items():
                    work = (
                        f"{name}, {SCENARIOS[scenario]}, N = {n:,}, {call} call ({seconds(ours)}, "
                        f"equal-tailed {seconds(intervals[call])})"
                    )
                    yield against_target(work, ours / intervals[call], at_most=most)


def _first_and_repeated(statistic, fit, X, repeats=3):
    """A copy of a fit has none of the tables that earlier calls built."""
    fresh = [deepcopy(fit).posterior(X) for _ in range(repeats)]
    unused = iter(fresh)
    return {
        "first": best_if_short(lambda: statistic(next(unused)), repeats),
        "repeated": best_if_short(lambda: statistic(fresh[0]), repeats),
    }
