"""Numbers that record how a user's function treats them, and the regions that its comparisons cut out."""

from .hashes import settle_hashes
from .numbers import MAX_SLOPE, Place, Polynomial, Trace, Traced, linear_form, product, value_of
from .pieces import branches
from .regions import Constraint, Ray, Region, at_least, bounds, largest, negated, rays, some_point

__all__ = [
    "MAX_SLOPE",
    "Constraint",
    "Place",
    "Polynomial",
    "Ray",
    "Region",
    "Trace",
    "Traced",
    "at_least",
    "bounds",
    "branches",
    "largest",
    "linear_form",
    "negated",
    "product",
    "rays",
    "settle_hashes",
    "some_point",
    "value_of",
]
