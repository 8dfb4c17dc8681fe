"""The exponential, square root and logarithm of an operator."""

import cmath
import math

import numpy as np

from .._arithmetic import Parts, Squaring, check_finite, combine, estimate_norm, multiply
from .._base import DEFAULT_TOL, EPS
from .._errors import ConvergenceError, SingularError, TooLargeError
from .._inverses import Factorisation, invert
from .._lowrank import check_function_rank
from .._resources import MAX_RANK, Iteration, check_length
from .polynomial import evaluate_series
from .spectrum import curve

#: The Taylor series is summed at a norm up to this: its terms then cancel by no more than e**2.
_TAYLOR_NORM = 1.0
#: Square roots are taken until the operator is this near the identity, where ten nodes give the logarithm.
LOG_RADIUS = 0.6
#: An eigenvalue at an angle d from the branch cut costs log2(1 / d) steps, and 1 / d in accuracy.
ROOT_STEPS = 40
#: The measured work of each function, in compressions of its result.
_EXP_PASSES, _ROOT_PASSES, _LOG_PASSES = 4, 32, 96


def _taylor_degree(norm: float, tol: float) -> int:
    return next(k for k in range(1, 40) if norm ** (k + 1) / math.factorial(k + 1) <= max(tol, EPS) / 4)


def exponential(operator: Parts, tol: float) -> Parts:
    """exp(A), by a Taylor series and repeated squaring."""
    band = operator.band
    shift = band.coefficients[band.lower].item()
    centred = operator.shifted(-shift)
    points = curve(band)
    values = points.real
    check_finite(math.inf if values.max() > 709 else 0)
    # The symbol's band grows with its slope and curvature where its real part is largest.
    peak = band.coefficients * np.exp(2j * np.pi * band.powers * values.argmax() / len(values))
    if values.max() > -745:
        check_length(abs(band.powers @ peak) + 16 * math.sqrt(abs(band.powers**2 @ peak)), "the exponential's symbol")
    # The correction gains one in rank for every two turns of exp(a) about zero, where that is not negligible.
    turns = np.abs(np.diff(points.imag))[values[1:] > values.max() + math.log(EPS)].sum() / (2 * np.pi)
    if band.lower and band.upper and turns > 2 * MAX_RANK:
        raise TooLargeError(
            f"the exponential oscillates so fast that its correction needs a rank near {turns / 2:,.0f}, and the "
            f"limit is {MAX_RANK:,}; take a shorter time, or use scipy.sparse.linalg.expm_multiply(A[:n, :n], x)"
        )
    check_function_rank(np.exp, band, tol, _EXP_PASSES)
    squarings = max(math.ceil(math.log2(max(centred.norm(), EPS) / _TAYLOR_NORM)), 0)
    step = 0.5**squarings
    # Each squaring doubles the error, so the earlier steps are compressed less.
    inner = max(tol * step / 2, EPS / 2)
    degree = _taylor_degree(centred.norm() * step, inner)
    result, _ = evaluate_series(1 / np.cumprod(np.maximum(np.arange(degree + 1.0), 1)), centred.scaled(step), inner)
    result = result.scaled((cmath.exp if isinstance(shift, complex) else math.exp)(shift * step))
    squaring = Squaring()
    for remaining in reversed(range(squarings)):
        result = squaring.multiply(result, result, max(tol * 0.5**remaining / 2, EPS / 2))
    return result


def _check_cut(operator: Parts, name: str) -> None:
    """Refuse a symbol whose curve meets the negative real axis, or winds about it."""
    points = curve(operator.band, 1024)
    phases = np.angle(points)
    across = (np.abs(np.roll(phases, -1) - phases) >= np.pi) | (np.abs(phases) >= np.pi - 64 * EPS)
    across |= np.abs(points) <= 16 * EPS * operator.band.norm()
    if across.any():
        raise branch_cut_error(name, f"the symbol's curve meets it near {points[across.argmax()].real:.6g}")


def branch_cut_error(name: str, how: str) -> SingularError:
    """The error for a spectrum on the branch cut."""
    return SingularError(
        f"{name} is not defined, as the spectrum meets the branch cut along the closed negative real axis: "
        f"{how}; shift the operator by a multiple of the identity"
    )


def _geometric_centre(operator: Parts) -> float:
    """The geometric mean of the symbol's least and largest moduli."""
    moduli = np.abs(curve(operator.band))
    if not moduli.all():  # the band of a finite iterate has moved into its corner
        raise ConvergenceError("the symbol of an iterate vanishes")
    return math.sqrt(moduli.min()) * math.sqrt(moduli.max())


def square_root(operator: Parts, tol: float, name: str = "sqrtm") -> Parts:
    """The principal square root, by Denman and Beavers's iteration in product form, with scaling.

    Throughout, X² = A M and M tends to the identity.
    """
    _check_cut(operator, name)
    if name == "sqrtm":  # logm has already checked the work of all its roots
        check_function_rank(np.sqrt, operator.band, tol, _ROOT_PASSES)
    scale = _geometric_centre(operator)
    unit = root = remainder = operator.scaled(1 / scale)
    run, inner = Iteration(name, tol, ROOT_STEPS, offers=()), tol / 8
    try:
        for _ in run:
            error = remainder.shifted(-1.0)
            run.report(error.norm(), None)
            if error.norm() ** 4 <= tol:
                # Four terms of the series of M^(-1/2) finish the work, with no further inverse.
                series, _ = evaluate_series(np.array([1, -1 / 2, 3 / 8, -5 / 16]), error, inner)
                root = multiply(root, series, tol / 2)
                break
            centre = _geometric_centre(remainder) if error.norm() > 0.1 else 1.0
            inverse = invert(remainder, inner)
            root = combine([(0.5 / math.sqrt(centre), root), (0.5 * math.sqrt(centre), root, inverse)], inner)
            remainder = combine(
                [(0.25 / centre, remainder), (0.25 * centre, inverse), (0.5, unit.constant(1.0))], inner
            )
    except (SingularError, ConvergenceError):
        raise branch_cut_error(name, "an isolated eigenvalue lies on it, or within rounding of it") from None
    residual = estimate_norm([(1, root, root), (-1, unit)]) / root.norm() ** 2
    if not residual <= 1e3 * max(tol, DEFAULT_TOL):
        raise ConvergenceError(
            f"{name} reached a relative residual of only {residual:.1e}: the spectrum comes too near the branch cut "
            "along the negative real axis; shift the operator, or set a larger tol on it, as in QT(a, E, tol=1e-10)"
        )
    return root.scaled(math.sqrt(scale))


def logarithm(operator: Parts, tol: float) -> Parts:
    """The principal logarithm: square roots, then Gauss's rule for log(I + X) = ∫ X (I + t X)⁻¹ dt."""
    _check_cut(operator, "logm")
    check_function_rank(np.log, operator.band, tol, _LOG_PASSES)
    near_identity = operator.shifted(-1.0).norm() <= LOG_RADIUS
    scale = 1.0 if near_identity else _geometric_centre(operator)
    root, run, inner = operator.scaled(1 / scale), Iteration("logm", tol, ROOT_STEPS, offers=()), tol / 16
    for _ in run:
        difference = root.shifted(-1.0)
        if (size := difference.norm()) <= LOG_RADIUS:
            break
        run.report(size, None)
        root = square_root(root, inner, "logm")
    mean = operator.constant(0.0)
    for node, weight in log_rule(size, inner):
        resolvent = Factorisation(difference.scaled(node).shifted(1.0), inner)
        mean = combine([(1, mean), *resolvent.terms(weight)], inner)
    return combine([(2.0 ** (run.count - 1), difference, mean), (math.log(scale), operator.constant(1.0))], tol)


def log_rule(size: float, tol: float) -> list[tuple[float, float]]:
    """Gauss's nodes and weights on [0, 1], enough for log(I + X) with X of this norm."""
    rate = size / (1 + math.sqrt(1 - size)) ** 2
    count = math.ceil(math.log(max(tol, EPS)) / math.log(max(rate, EPS)) / 2) + 1
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return list(zip(((1 + nodes) / 2).tolist(), (weights / 2).tolist(), strict=True))
