"""Corbet's butterflies, and the papers' simulations with their true parameters."""

from skeb.datasets._butterflies import load_butterflies
from skeb.datasets._simulations import (
    make_chi_squared,
    make_exponential,
    make_gamnormal,
    make_lognormal,
    make_spike_uniform,
    make_two_towers,
    make_xor,
)

__all__ = [
    "load_butterflies",
    "make_chi_squared",
    "make_exponential",
    "make_gamnormal",
    "make_lognormal",
    "make_spike_uniform",
    "make_two_towers",
    "make_xor",
]
