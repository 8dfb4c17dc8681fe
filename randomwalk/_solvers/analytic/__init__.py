"""What the two methods that are accurate in every entry share."""

from .curve import LOG_LIMIT, Curve, Point, first_root
from .elimination import extend_inward
from .law import ACCEPTED_ERROR, AnalyticSums, require_float_range, require_nearest_neighbour, solve_window, unknown
from .radii import Side, find_sides, lowered
