"""`QT` and `Symbol`, the classes that users hold.

They check their arguments, index, print and answer NumPy's functions. The numerical work is done on plain arrays in
the folders below, which `unwrap`, `wrap` and `compute` convert to and from.
"""

from .inputs import check_shapes, check_square
from .operator import QT, compute, unwrap, wrap
from .symbol import Symbol, as_band, evaluate_function

__all__ = [
    "QT",
    "Symbol",
    "as_band",
    "check_shapes",
    "check_square",
    "compute",
    "evaluate_function",
    "unwrap",
    "wrap",
]
