"""The spectrum of an operator, and functions of it."""

from .functions import eig, expm, funm, logm, polyval, sqrtm
from .spectrum import curve, ritz_values, thinned, windings

__all__ = ["curve", "eig", "expm", "funm", "logm", "polyval", "ritz_values", "sqrtm", "thinned", "windings"]
