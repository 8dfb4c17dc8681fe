"""Laurent polynomials a(z), the symbols of Toeplitz matrices, as plain arrays.

A product with a Toeplitz matrix is a convolution. Whether the matrix is invertible depends on how a(z) winds about
zero on the unit circle, and its inverse comes from the Wiener-Hopf factors of a.
"""

from .band import GRID_ROTATION, Band, add_bands, constant, grid_size, interpolate
from .circle import find_winding, maximum_modulus
from .convolution import add_padded, apply_hankel, hankel_matrix, inner, padded
from .positive import inverse_root
from .wiener_hopf import direct_factors, inverse_factors

__all__ = [
    "Band",
    "GRID_ROTATION",
    "add_bands",
    "add_padded",
    "apply_hankel",
    "constant",
    "direct_factors",
    "grid_size",
    "hankel_matrix",
    "inner",
    "interpolate",
    "inverse_factors",
    "inverse_root",
    "maximum_modulus",
    "padded",
    "find_winding",
]
