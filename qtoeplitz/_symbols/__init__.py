"""Laurent polynomials: convolution, bands, the unit circle and Wiener-Hopf factors."""

from .band import TURN, Band, add_bands, constant, grid_size, interpolate
from .circle import maximum_modulus, survey
from .convolution import add_padded, apply_hankel, hankel_matrix, inner, padded
from .dispatch import dispatch
from .positive import inverse_root
from .scalars import as_power, as_scalar, is_scalar, reciprocal
from .symbol import Symbol, Terms, as_band, evaluate_function, wrap_band
from .wiener_hopf import direct_factors, inverse_factors

__all__ = [
    "TURN",
    "Band",
    "Symbol",
    "Terms",
    "add_bands",
    "add_padded",
    "apply_hankel",
    "as_band",
    "as_power",
    "as_scalar",
    "constant",
    "direct_factors",
    "dispatch",
    "evaluate_function",
    "grid_size",
    "hankel_matrix",
    "inner",
    "interpolate",
    "inverse_factors",
    "inverse_root",
    "is_scalar",
    "maximum_modulus",
    "padded",
    "reciprocal",
    "survey",
    "wrap_band",
]
