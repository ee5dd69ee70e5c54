"""Write the page that sets each paper's figures beside skeb's.

Usage: python benchmarks/papers/run.py OUTPUT
"""

import os
import sys
import warnings
from pathlib import Path

import du_hu
import efron_2011
import efron_2019
import hayashi
import jiang
from report import heading, public_data

from skeb.exceptions import FallbackWarning

INTRODUCTION = """\
``make papers`` writes this page, in about seven minutes on two cores. It reads the prostate and DTI
data (see :doc:`data`) from the folder that ``SKEB_DATA`` names. Nothing was tuned toward a paper's
figure. Simulated figures differ from the papers' by sampling error at least, since the draws
differ.
"""

if __name__ == "__main__":
    public_data("dti.csv")  # fail now, not after the simulations
    # Several tables are about small samples on purpose; the variable reaches worker processes.
    warnings.simplefilter("ignore", FallbackWarning)
    os.environ["PYTHONWARNINGS"] = "ignore:Only"
    parts = [heading("The papers' figures beside skeb's", "="), INTRODUCTION]
    for paper in (efron_2011, efron_2019, jiang, du_hu, hayashi):
        print(paper.__doc__, flush=True)
        parts += paper.sections()
    Path(sys.argv[1]).write_text("\n".join(parts), "utf-8")
