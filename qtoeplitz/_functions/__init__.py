"""Functions of a quasi-Toeplitz matrix, such as exp(A), and its isolated eigenvalues.

The spectrum is the curve a(z) for |z| = 1, what that curve winds around, and finitely many isolated points.
Functions are evaluated by series and iterations in the matrices' own arithmetic, or densely for small finite ones.
"""

from .dense import triangular_form, with_error_estimate
from .functions import eig, expm, funm, logm, polyval, sqrtm
from .spectrum import curve, ritz_values, subsample, windings

__all__ = [
    "with_error_estimate",
    "curve",
    "eig",
    "expm",
    "funm",
    "logm",
    "polyval",
    "ritz_values",
    "sqrtm",
    "subsample",
    "triangular_form",
    "windings",
]
