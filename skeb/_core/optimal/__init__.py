"""Intervals that are the best by some rule: the shortest for a case, or on average over cases."""
