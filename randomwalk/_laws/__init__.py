"""Weighted sums over the states, and the one interface of a law that is built on them."""

from .chain_law import ChainLaw
from .law import Law
from .marginal import Marginal
from .product_law import ProductLaw, Products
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
    "ChainLaw",
    "Estimate",
    "Evaluator",
    "Geometric",
    "Law",
    "Marginal",
    "Piece",
    "ProductLaw",
    "Products",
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
