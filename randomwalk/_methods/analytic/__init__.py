"""What the two methods that are accurate in every entry share."""

from .curve import LOG_LIMIT, Curve, Point, first_root
from .elimination import extend_inward
from .law import ACCEPTED_ERROR, AnalyticLaw, require_nearest_neighbour, solve_window
from .radii import Side, converges, find_sides, lowered

__all__ = [
    "ACCEPTED_ERROR",
    "LOG_LIMIT",
    "AnalyticLaw",
    "Curve",
    "Point",
    "Side",
    "converges",
    "extend_inward",
    "find_sides",
    "first_root",
    "lowered",
    "require_nearest_neighbour",
    "solve_window",
]
