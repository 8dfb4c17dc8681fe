"""Weighted sums over the states, and the one interface of a law that is built on them."""

from .product_law import ProductLaw
from .sequence import Sequence, Step
from .source import Piece, Source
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
from .walk_law import StationaryLaw

__all__ = [
    "LOG_UNDERFLOW",
    "LOG_ZERO",
    "Estimate",
    "Evaluator",
    "Geometric",
    "Piece",
    "ProductLaw",
    "Sequence",
    "Source",
    "StationaryLaw",
    "Step",
    "Weights",
    "count_of",
    "groups",
    "points",
    "powers",
    "sum_with_window",
]
