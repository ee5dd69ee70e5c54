"""Run the benchmarks and print a row for each.

Usage: python benchmarks/run.py [NAME ...]

The first five, which hold the code to its targets, read these environment variables:

BENCH_SIZES      numbers of cases, as in "1e3 1e5"
BENCH_SCENARIOS  some of equal, unequal, binomial, poisson, estimated and covariates
BENCH_LIMIT      the predicted seconds beyond which whole_calls skips a run: 120, or "inf" for none
"""

import sys

from after_the_fit import one_row, statistics
from against_peers import default, local_fdr, npmle
from covariates import covariate_fit
from encoding import encoder
from exact_limits import limits
from multivariate import multivariate
from ranking import ranking
from scaling import billion, ten_million
from screening import selector, triplets
from whole_calls import whole_calls

BENCHMARKS = {
    run.__name__: run
    for run in (
        whole_calls,
        one_row,
        statistics,
        covariate_fit,
        limits,
        npmle,
        default,
        local_fdr,
        ten_million,
        selector,
        triplets,
        encoder,
        ranking,
        multivariate,
        billion,
    )
}

if __name__ == "__main__":
    names = sys.argv[1:] or BENCHMARKS
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}.")
    for name in names:
        for row in BENCHMARKS[name]():
            print(row, flush=True)
