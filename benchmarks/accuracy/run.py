"""Write a page of the manual: on simulated tables, or on the public ones in SKEB_DATA.

Usage: python benchmarks/accuracy/run.py simulated|public OUTPUT
"""

import sys
from pathlib import Path

import discoveries
import estimates
import kinds_of_table
import numpy as np
import public_tables
import several_columns
import signs
import sklearn
from comparison import peer_versions
from report import heading

SIMULATED = """\
``make accuracy`` writes this page from the repository alone, in about three minutes on two cores.
The scenarios are in ``benchmarks/accuracy``. They were written by skeb's developers, and the
default prior was designed on effects of similar shapes, so expect a little less from shapes unlike
these.
"""
PUBLIC = """\
``make accuracy-public`` writes this page, from :doc:`public data <data>` in the folder that
``SKEB_DATA`` names.
"""
VERSIONS = """\
R's packages were run on the same tables, and their scores are stored: {peers}. The rest was run
with NumPy {numpy} and scikit-learn {sklearn}.
"""
PAGES = {
    "simulated": (
        "Accuracy in simulations",
        SIMULATED,
        [estimates, signs, kinds_of_table, discoveries, several_columns],
    ),
    "public": ("Accuracy on real tables", PUBLIC, [public_tables]),
}

if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in PAGES:
        sys.exit(__doc__)
    title, introduction, panels = PAGES[sys.argv[1]]
    peers = peer_versions([scenario for panel in panels for scenario in panel.SCENARIOS])
    versions = VERSIONS.format(peers=peers, numpy=np.__version__, sklearn=sklearn.__version__)
    parts = [heading(title, "="), introduction, versions]
    for panel in panels:
        print(panel.__doc__, flush=True)
        parts += panel.sections()
    Path(sys.argv[2]).write_text("\n".join(parts), "utf-8")
