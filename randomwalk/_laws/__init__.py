"""Weighted sums over the states, and the one interface of a law that is built on them."""

from .law import StationaryLaw
from .sums import (
    LOG_UNDERFLOW,
    LOG_ZERO,
    Estimate,
    Evaluator,
    Geometric,
    Weights,
    count_of,
    groups,
    points,
    powers,
    sum_with_window,
)

__all__ = [
    "LOG_UNDERFLOW",
    "LOG_ZERO",
    "Estimate",
    "Evaluator",
    "Geometric",
    "StationaryLaw",
    "Weights",
    "count_of",
    "groups",
    "points",
    "powers",
    "sum_with_window",
]
