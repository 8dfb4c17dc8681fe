"""The spectrum of an operator, and functions of it."""

from .dense import confirmed, triangular_form
from .functions import eig, expm, funm, logm, polyval, sqrtm
from .spectrum import curve, ritz_values, thinned, windings

__all__ = [
    "confirmed",
    "curve",
    "eig",
    "expm",
    "funm",
    "logm",
    "polyval",
    "ritz_values",
    "sqrtm",
    "thinned",
    "triangular_form",
    "windings",
]
