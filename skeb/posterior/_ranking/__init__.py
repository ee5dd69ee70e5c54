"""Ranks within one column. ``pool.py`` gathers the posteriors, from which the rest is read."""
