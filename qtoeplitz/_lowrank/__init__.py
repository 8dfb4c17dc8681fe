"""The corner E of a quasi-Toeplitz matrix T(a) + E, held as two thin factors.

Every sum or product raises the rank of E, so each is followed by a compression, with a seeded random sketch.
`limits` predicts the rank from the symbol, to refuse at once what would take minutes.
"""

from .limits import check_function_rank, check_symbol_rank
from .lowrank import (
    INFINITE,
    MAX_DENSE,
    NOISE,
    ZERO,
    CornerSum,
    LowRank,
    from_dense,
    from_factors,
    orthonormalise,
    significant_length,
    stack,
    stacked,
)

__all__ = [
    "CornerSum",
    "INFINITE",
    "LowRank",
    "MAX_DENSE",
    "NOISE",
    "ZERO",
    "check_function_rank",
    "check_symbol_rank",
    "from_dense",
    "from_factors",
    "orthonormalise",
    "significant_length",
    "stack",
    "stacked",
]
