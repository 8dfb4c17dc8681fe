"""Dense M-matrices and generators, by elimination that never subtracts.

Each pivot is rebuilt from its row (Grassmann, Taksar and Heyman), so small entries keep their relative accuracy.
"""

from .gth import Factors, assemble, inverse, null_vector, off_diagonal, threads_for
from .product import IdentityPlus, Product
from .reductions import is_finite, largest, row_sums, smallest

__all__ = [
    "Factors",
    "IdentityPlus",
    "Product",
    "assemble",
    "inverse",
    "is_finite",
    "largest",
    "null_vector",
    "off_diagonal",
    "row_sums",
    "smallest",
    "threads_for",
]
