"""Shrinkage of several measurements a case."""
