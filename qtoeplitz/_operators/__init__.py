"""Quasi-Toeplitz operators: low-rank corners, arithmetic, inverses and norms."""

from .arithmetic import Term, combine, estimate_norm, from_rows, multiply, real_part
from .corners import apart, from_array, is_small, merged
from .factorisation import Factorisation, row_times, trim_rows
from .inputs import check_shapes, check_square
from .inverse import invert
from .lowrank import ZERO, CornerSum, LowRank, from_factors, significant_length
from .operator import QT, compute, unwrap, wrap
from .parts import Parts, check_finite
from .powers import Squaring
from .routes import Problem, route
from .work import check_function, check_symbol

__all__ = [
    "CornerSum",
    "Factorisation",
    "LowRank",
    "Parts",
    "Problem",
    "QT",
    "Squaring",
    "Term",
    "ZERO",
    "apart",
    "check_finite",
    "check_function",
    "check_shapes",
    "check_square",
    "check_symbol",
    "combine",
    "compute",
    "estimate_norm",
    "from_array",
    "from_factors",
    "from_rows",
    "invert",
    "is_small",
    "merged",
    "multiply",
    "real_part",
    "route",
    "row_times",
    "significant_length",
    "trim_rows",
    "unwrap",
    "wrap",
]
