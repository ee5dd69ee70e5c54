"""Write reStructuredText, and find the public data."""

import os
from pathlib import Path

import pandas as pd


def public_data(name):
    """Read a file from the folder that SKEB_DATA names."""
    if "SKEB_DATA" not in os.environ:
        raise SystemExit(f"Set SKEB_DATA to the folder that holds {name}.")
    return pd.read_csv(Path(os.environ["SKEB_DATA"], name))


def heading(text, line="-"):
    return f"{text}\n{line * len(text)}\n"


def table(header, rows):
    lines = [".. list-table::", "   :header-rows: 1", ""]
    for row in [header, *rows]:
        lines += [f"   {'*' if i == 0 else ' '} - {cell}".rstrip() for i, cell in enumerate(row)]
    return "\n".join(lines) + "\n"


def numbers(values, decimals=2):
    return ", ".join(f"{value:.{decimals}f}" for value in values)
