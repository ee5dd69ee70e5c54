"""Run the benchmarks and print a row for each.

Usage: python benchmarks/run.py [NAME ...]
"""

import sys

from against_peers import default, local_fdr, npmle
from encoding import encoder
from multivariate import multivariate
from ranking import ranking
from scaling import billion, ten_million
from screening import selector, triplets

BENCHMARKS = {
    run.__name__: run
    for run in (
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
            print(
                row.work,
                *(f"    {cell}" for cell in [" | ".join(row[1:4]), row.accuracy] if cell),
                sep="\n",
                flush=True,
            )
