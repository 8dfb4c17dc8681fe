"""Roots of scalar functions, which are either converged or refused."""

from collections.abc import Callable

from .._errors import ConvergenceError

#: Brent's method halves its bracket at least every few steps, and 64 halvings exhaust a float.
_MAX_STEPS = 500


def bracketed_root(function: Callable[[float], float], low: float, high: float, xtol: float, what: str) -> float:
    """The root between two points at which a function has opposite signs. ``what`` names it in an error."""
    from scipy.optimize import brentq

    root, outcome = brentq(function, low, high, xtol=xtol, maxiter=_MAX_STEPS, full_output=True, disp=False)
    if not outcome.converged:
        raise ConvergenceError(f"the search for {what} did not converge in {_MAX_STEPS} steps of Brent's method")
    return float(root)
