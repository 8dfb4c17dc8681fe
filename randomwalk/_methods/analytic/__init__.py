"""What the two methods that are accurate in every entry share."""

from .curve import LOG_LIMIT, Curve, Point, first_root
from .elimination import extend_inward
from .law import ACCEPTED_ERROR, AnalyticLaw, require_float_range, require_nearest_neighbour, solve_window, unknown
from .radii import Side, find_sides, lowered

__all__ = [
    "ACCEPTED_ERROR",
    "LOG_LIMIT",
    "AnalyticLaw",
    "Curve",
    "Point",
    "Side",
    "extend_inward",
    "find_sides",
    "first_root",
    "lowered",
    "require_float_range",
    "require_nearest_neighbour",
    "solve_window",
    "unknown",
]
