"""Weighted sums over the states, and the one interface of a law that is built on them."""

from .after import Form, Leaf, leaves_of
from .chain_law import ChainLaw
from .law import Law
from .marginal import Marginal
from .product_law import ProductLaw, Products
from .sequence import Sequence, Step
from .source import Piece, Source, vouch
from .stack import Laws
from .sums import (
    LOG_UNDERFLOW,
    LOG_ZERO,
    SAFETY,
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
from .tabled import tabled_law
from .walk_law import StationaryLaw

__all__ = [
    "ChainLaw",
    "Estimate",
    "Evaluator",
    "Form",
    "Geometric",
    "LOG_UNDERFLOW",
    "LOG_ZERO",
    "Law",
    "Laws",
    "Leaf",
    "Marginal",
    "Piece",
    "ProductLaw",
    "Products",
    "SAFETY",
    "Sequence",
    "Source",
    "StationaryLaw",
    "Step",
    "Weights",
    "count_of",
    "groups",
    "leaves_of",
    "points",
    "powers",
    "sum_with_window",
    "tabled_law",
    "vouch",
]
