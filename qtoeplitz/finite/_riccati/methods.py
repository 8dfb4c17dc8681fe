"""The minimal solution Ψ of a fluid queue's Riccati equation, by each method."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs, schur

from ..._base import EPS, Array
from ..._errors import ConvergenceError, InvalidInputError, NotApplicableError
from ..._resources import Iteration, single_thread
from .._classes import closed_classes, reachable
from .._convergence import NEAR_CRITICAL, Flow, checked_residual, probe_vector
from .doubling import Fluid, Strip, by_direction, choose_steps, double, start

DOUBLING = ("adda", "sda", "sda-ss")
SHIFTED = ("shifted-adda", "shifted-sda")
METHODS = (*DOUBLING, *SHIFTED, "newton", "fixed-point")

#: Newton's method is sure to converge on the shifted equation only from nearby: after a step this small.
_SHIFT_AFTER = 1e-3
#: Each Sylvester solve leaves an error of about this size, times its condition.
_SOLVE_NOISE = 1e4 * EPS
#: Subtraction can cost the ratio of the fastest phase to the slowest, unseen by the residual. At this
#: ratio six digits are left.
_MAX_STIFFNESS = 1e10


class Returns(NamedTuple):
    """Ψ, the chance 1 - Ψ·1 of no return, Ψ̂ if it came with them, and the checked residual."""

    psi: Array
    escape: Array
    psi_hat: Array | None
    residual: float


def _shifted(fluid: Fluid, alpha: float, beta: float) -> Array:
    """T with its zero eigenvalue moved to where doubling damps it most; Ψ still solves the equation.

    A recurrent queue has Ψ·1 = 1, and that vector is shifted (Guo, Iannazzo and Meini). A transient one
    has the like identity on the left, and takes the transposed shift (Ahn and Meini).
    """
    generator, flow, signs = fluid.generator(), fluid.flow, by_direction(fluid, 1, -1)
    if flow is None:
        return generator
    if flow.drift <= 0:
        return generator + signs[:, None] / (len(signs) * (alpha or beta))
    weights = np.concatenate([flow.up, flow.down])
    return generator - signs * weights / weights.sum() / (beta or alpha)


def _shifted_doubling(fluid: Fluid, run: Iteration, alpha: float, beta: float) -> Array:
    generator, identity = _shifted(fluid, alpha, beta), np.eye(len(fluid.exits))
    implicit, explicit = (generator * by_direction(fluid, *steps) for steps in ((alpha, beta), (beta, alpha)))
    first = np.linalg.solve(identity - implicit, identity + explicit)
    return double(Strip(np.pad(first, ((0, 0), (0, 1))), fluid.ups), None, run, signed=True)[0]


class _Sylvester:
    """Solves left X + X right = constant, for any number of constants (Bartels and Stewart)."""

    def __init__(self, left: Array, right: Array) -> None:
        if not (np.isfinite(left).all() and np.isfinite(right).all()):
            raise np.linalg.LinAlgError
        self.left, self.right = schur(left), schur(right)

    def __call__(self, constant: Array) -> Array:
        (left, P), (right, Q) = self.left, self.right
        trsyl, rotated = get_lapack_funcs("trsyl", (left,)), P.T @ constant @ Q
        X, scale, info = trsyl(left, right, rotated)
        if info:
            # LAPACK has replaced a zero pivot by a tiny one. That is harmless only if another choice gives the same X.
            shift = _SOLVE_NOISE / 100 * max(abs(left).max(), abs(right).max())
            other, other_scale, info = trsyl(left - shift * np.eye(len(left)), right, rotated)
            if info or not abs(X / scale - other / other_scale).max() <= _SOLVE_NOISE:
                raise np.linalg.LinAlgError
        return P @ X @ Q.T / scale


def _possible_returns(fluid: Fluid) -> Array:
    """A mask for Ψ, which is zero from a closed class to the phases outside it.

    With several closed classes the equation has other solutions arbitrarily near Ψ, which differ in those entries.
    Rounding would drift along them, and no residual could show it.
    """
    labels = np.zeros(len(fluid.exits), int)
    if fluid.flow is None:
        for label, closed in enumerate(closed_classes(fluid.rates != 0), 1):
            labels[closed] = label
    rising = labels[: fluid.ups, None]
    return (rising == 0) | (rising == labels[fluid.ups :])


def _near_critical(flow: Flow | None) -> bool:
    return flow is not None and abs(flow.drift) < NEAR_CRITICAL * (flow.up.sum() + flow.down.sum())


def _newton(fluid: Fluid, run: Iteration) -> Array:
    """Newton's method from zero, which rises to Ψ. Near the critical case it ends on the shifted equation."""
    steps, ups = choose_steps(fluid, "sda"), fluid.ups
    T, to_shift = fluid.generator() * steps[0], _near_critical(fluid.flow)
    X, possible = np.zeros((ups, len(T) - ups)), _possible_returns(fluid)
    for _ in run:
        K, U = T[:ups, :ups] + X @ T[ups:, :ups], T[ups:, ups:] + T[ups:, :ups] @ X
        step = _Sylvester(K, U)(-(T[:ups, ups:] + T[:ups, :ups] @ X + X @ U))
        X = (X + step) * possible
        run.report(float(abs(step).max() / (abs(X).max() or 1)), X)
        if to_shift and run.change < _SHIFT_AFTER:
            T, to_shift = _shifted(fluid, *steps) * steps[0], False
        elif run.settled(_SOLVE_NOISE):
            break
    return X


def _fixed_point(fluid: Fluid, run: Iteration) -> Array:
    """The iteration T₊₊X' + X'T₋₋ = -T₊₋ - X T₋₊X from zero (Guo), which rises to Ψ.

    Near the critical case it would crawl, so there each iterate is scaled to the known sums of Ψ.
    """
    ups, flow = fluid.ups, fluid.flow
    T = fluid.generator() * choose_steps(fluid, "sda")[0]
    sylvester, X = _Sylvester(T[:ups, :ups], T[ups:, ups:]), np.zeros((ups, len(T) - ups))
    possible = _possible_returns(fluid)
    for _ in run:
        previous, X = X, sylvester(-T[:ups, ups:] - X @ T[ups:, :ups] @ X) * possible
        if flow is not None and _near_critical(flow):
            sums, target = (X.sum(axis=1, keepdims=True), 1.0) if flow.drift <= 0 else (flow.up @ X, flow.down)
            X *= np.divide(target, sums, out=np.ones_like(sums), where=(sums > 0) & (np.asarray(target) > 0))
        run.report(float(abs(X - previous).max() / (abs(X).max() or 1)), X)
        if run.settled(_SOLVE_NOISE / 100):
            break
    return X


def check_stiffness(fluid: Fluid, method: str) -> None:
    """Refuse a queue on which a method that subtracts could be wrong with a small residual."""
    totals = abs(fluid.totals())
    fastest, slowest = totals.max(), totals[totals > 0].min(initial=np.inf)
    if fastest / _MAX_STIFFNESS > slowest:
        raise NotApplicableError(
            f"the phases change between {slowest:.3g} and {fastest:.3g} times per unit of level (in solve_riccati, "
            f"these are diagonal entries of A and D), a range in which method {method!r} would lose the slow ones "
            "to rounding; use method='adda'"
        )


def _subtracting(fluid: Fluid, run: Iteration, steps: tuple[float, float]) -> tuple[Array, Array]:
    """Ψ and 1 - Ψ·1, by a method that is accurate only in norm."""
    check_stiffness(fluid, run.method)
    if fluid.flow is None:
        # Killing a phase that rises for ever leaves Ψ as it is, and keeps the Sylvester equations nonsingular.
        for_ever = ~reachable(fluid.rates.T != 0, by_direction(fluid, 0, 1) > 0)
        fluid = fluid._replace(exits=fluid.exits + for_ever * abs(fluid.totals()).max())
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            if run.method in SHIFTED:
                psi = _shifted_doubling(fluid, run, *steps)
            else:
                with single_thread:
                    psi = (_newton if run.method == "newton" else _fixed_point)(fluid, run)
    except np.linalg.LinAlgError:
        raise ConvergenceError(
            f"method {run.method!r} met a singular matrix at iteration {run.count}, before it had a residual; "
            "use method='adda'"
        ) from None
    if psi.dtype.kind == "c":
        return psi, 1 - psi.sum(axis=1)
    psi = np.maximum(psi, 0)
    return psi, np.maximum(1 - psi.sum(axis=1), 0) * (fluid.flow is None or fluid.flow.drift > 0)


def check_returns(fluid: Fluid, psi: Array, run: Iteration) -> float:
    """The residual of Ψ on a test vector, in the worst row, relative to that row's rates."""
    ups, totals, p = fluid.ups, fluid.totals(), probe_vector(psi.shape[1])
    vector = np.concatenate([psi.dot(p), p])
    image = fluid.rates.dot(vector) - totals * vector
    totals = abs(totals)
    sizes = totals[:ups] + abs(psi).dot(totals[ups:])
    return checked_residual(run, image[:ups] + psi.dot(image[ups:]), sizes)


def first_returns(
    fluid: Fluid, run: Iteration, alpha: object = None, beta: object = None, *, extrapolate: bool = True
) -> Returns:
    """Solve for Ψ by the run's method; ``"auto"`` is ADDA."""
    method, ups, size = run.method, fluid.ups, len(fluid.exits)
    if method in ("newton", "fixed-point") and not (alpha is None and beta is None):
        raise InvalidInputError(f"alpha and beta set the start of doubling; method {method!r} takes neither")
    steps, psi_hat = choose_steps(fluid, method, alpha, beta), None
    if ups in (0, size):
        psi = np.zeros((ups, size - ups), fluid.rates.dtype)
        return Returns(psi, np.ones(ups), psi.T, 0.0)
    if method in ("auto", *DOUBLING) or (method in SHIFTED and fluid.flow is None):
        psi, escape, psi_hat = double(start(fluid, *steps), fluid.flow, run, extrapolate=extrapolate)
    else:
        psi, escape = _subtracting(fluid, run, steps)
    return Returns(psi, escape, psi_hat, check_returns(fluid, psi, run))


def dual_run(run: Iteration) -> Iteration:
    """A run with the same options for the mirrored equation, which the callback does not see."""
    return Iteration(run.method, run.tol, run.maxiter)
