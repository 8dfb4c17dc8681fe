"""Sums, products and powers of quasi-Toeplitz matrices, semi-infinite or finite.

`Parts` holds such a matrix as plain arrays. Every expression is one call of `combine`, with one compression at its
end. A finite matrix has two corners: `routes` treats them as two semi-infinite problems for as long as they are
apart.
"""

from .corners import corners_apart, fits_dense, from_array, has_high_rank, merge_corners, without_zero_lines
from .expressions import Term, assemble, combine, estimate_norm, from_rows, multiply, real_part, section
from .parts import NO_LIMIT, Parts, check_finite
from .powers import Squaring, power
from .routes import MatrixFunction, by_corners, evaluate_at_any_size

__all__ = [
    "NO_LIMIT",
    "Parts",
    "MatrixFunction",
    "Squaring",
    "Term",
    "corners_apart",
    "assemble",
    "by_corners",
    "check_finite",
    "combine",
    "estimate_norm",
    "from_array",
    "from_rows",
    "has_high_rank",
    "fits_dense",
    "merge_corners",
    "multiply",
    "power",
    "real_part",
    "evaluate_at_any_size",
    "section",
    "without_zero_lines",
]
