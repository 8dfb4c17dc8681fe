"""Quasi-Toeplitz operators: low-rank corners, arithmetic, inverses and norms."""

from .arithmetic import IDENTITY, Parts, Term, check_finite, combine, estimate_norm, from_rows, multiply, real_part
from .inverse import Factorisation, invert, row_times, trim_rows
from .lowrank import ZERO, CornerSum, LowRank, from_factors
from .operator import QT, compute, unwrap, wrap
from .work import check_function, check_symbol

__all__ = [
    "IDENTITY",
    "QT",
    "ZERO",
    "CornerSum",
    "Factorisation",
    "LowRank",
    "Parts",
    "Term",
    "check_finite",
    "check_function",
    "check_symbol",
    "combine",
    "compute",
    "estimate_norm",
    "from_factors",
    "from_rows",
    "invert",
    "multiply",
    "real_part",
    "row_times",
    "trim_rows",
    "unwrap",
    "wrap",
]
