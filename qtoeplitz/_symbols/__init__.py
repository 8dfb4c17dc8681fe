"""Laurent polynomials: convolution, bands, the unit circle and Wiener-Hopf factors."""

from .band import Band, add_bands, constant, grid_size, interpolate
from .circle import maximum_modulus, survey
from .convolution import add_padded, apply_hankel, hankel_matrix, inner, padded
from .symbol import Symbol, as_band, as_scalar, evaluate_function, reciprocal, wrap_band
from .wiener_hopf import inverse_factors

__all__ = [
    "Band",
    "Symbol",
    "add_bands",
    "add_padded",
    "apply_hankel",
    "as_band",
    "as_scalar",
    "constant",
    "evaluate_function",
    "grid_size",
    "hankel_matrix",
    "inner",
    "interpolate",
    "inverse_factors",
    "maximum_modulus",
    "padded",
    "reciprocal",
    "survey",
    "wrap_band",
]
