"""Sums, products and powers of quasi-Toeplitz matrices, semi-infinite or finite.

`Parts` holds such a matrix as plain arrays. Every expression is one call of `combine`, with one compression at its
end. A finite matrix has two corners: `routes` treats them as two semi-infinite problems for as long as they are
apart.
"""

from .corners import apart, from_array, is_full, is_small, merged, squeezed
from .expressions import Term, assemble, combine, estimate_norm, from_rows, multiply, real_part, section
from .parts import NO_LIMIT, Parts, check_finite
from .powers import Squaring, power
from .routes import Problem, by_corners, route

__all__ = [
    "NO_LIMIT",
    "Parts",
    "Problem",
    "Squaring",
    "Term",
    "apart",
    "assemble",
    "by_corners",
    "check_finite",
    "combine",
    "estimate_norm",
    "from_array",
    "from_rows",
    "is_full",
    "is_small",
    "merged",
    "multiply",
    "power",
    "real_part",
    "route",
    "section",
    "squeezed",
]
