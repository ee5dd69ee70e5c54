"""Shrinkers for cases that come with covariates."""
