"""Measures of how far a rule falls short of the Bayes rule."""

from skeb.metrics._choice import choose_by_regret
from skeb.metrics._held_out import held_out_risk, neg_eb_regret
from skeb.metrics._oracle import oracle_risk, true_regret

__all__ = ["choose_by_regret", "held_out_risk", "neg_eb_regret", "oracle_risk", "true_regret"]
