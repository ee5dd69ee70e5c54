"""The table that the functions for rates and for means return."""

import pandas as pd

from skeb.posterior import Posterior


def table_against_overall(
    posterior: Posterior, overall: float, level: float, kind: str
) -> pd.DataFrame:
    """Return the table for rates or means, of which the sign says nothing."""
    table = posterior.to_frame(level, kind).drop(columns="lfsr")
    return table.assign(prob_above_overall=posterior.sf(overall)[:, 0])
