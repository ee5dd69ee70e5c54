"""Measure one whole call with whichever skeb is first on the path, and print that as JSON.

Usage: python benchmarks/one_call.py SCENARIO N
"""

import json
import sys
import tracemalloc
import warnings

from common import best_if_short
from scenarios import make_table, whole_call

import skeb


def measure(scenario, n):
    """Return the seconds and the peak of new bytes, or None if this version lacks the call."""
    warming = whole_call(scenario, make_table(scenario, 200, seed=1))
    if warming is None:
        return None
    warming()
    call = whole_call(scenario, make_table(scenario, n))
    # Tracing slows a call, so it has a run of its own.
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return best_if_short(call), peak


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps({"source": skeb.__file__, "cost": measure(sys.argv[1], int(sys.argv[2]))}))
