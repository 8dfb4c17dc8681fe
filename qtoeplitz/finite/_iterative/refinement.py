"""Solves of t (D - rates) = x that subtract, refined in extended precision, with a bound on their error.

The inverse of this M-matrix A is nonnegative. So if v A is at least the size of the residual, v bounds the error.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base import EPS, Array, cached_property
from .sweeps import Moves, ordered_moves

#: A round of refinement gains five digits or more, unless the problem is too ill-conditioned for this method.
_ROUNDS = 5
#: The most steps of BiCGSTAB in a round. They cost about as much as solving by aggregation.
_KRYLOV_STEPS = 200
#: Every residual is taken as at least this share of the start, which covers underflow.
_LEAST = 1e-280


def _bicgstab(product: Callable[[Array], Array], b: Array, tol: float, report: Callable[[float], object]) -> Array:
    """Van der Vorst's method, until the relative residual is ``tol``. SciPy's is not thread-safe before 1.12."""
    scale = abs(b).max() or 1.0
    x, r = np.zeros(len(b)), b / scale
    # The usual shadow residual, b itself, breaks down at once if b is sparse.
    shadow, p, first = np.random.default_rng(0).random(len(b)), r.copy(), np.linalg.norm(r)
    rho = shadow @ r
    for _ in range(_KRYLOV_STEPS):
        v = product(p)
        if not np.isfinite(alpha := rho / (shadow @ v)):
            break
        r -= alpha * v
        t = product(r)
        omega = (t @ r) / (t @ t or 1.0)
        x += alpha * p + omega * r
        r -= omega * t
        if not (left := float(np.linalg.norm(r) / first)) > tol:
            break
        report(left)
        rho, previous = shadow @ r, rho
        p = r + (rho / previous * alpha / omega) * (p - omega * v)
    return x * scale


class Refinement:
    """The equations of one chain. Each round solves them roughly: by a sparse LU if ``direct``, else by BiCGSTAB."""

    def __init__(self, rates: Any, exits: Array, direct: bool, report: Callable[[float], object]) -> None:
        self.rates, self.exits, self.direct, self.report = rates, exits, direct, report
        self.inflows = rates.T.tocsr().astype(np.longdouble)
        self.totals = np.ones(len(exits), np.longdouble) @ self.inflows + exits
        self.terms = np.diff(self.inflows.indptr) + np.diff(rates.indptr) + 2.0

    @cached_property
    def _factors(self) -> Callable[[Array], Array]:
        from scipy.sparse import dia_array
        from scipy.sparse.linalg import splu

        matrix = (dia_array((self.totals.astype(float)[None], [0]), shape=self.rates.shape) - self.rates.T).tocsc()
        matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
        try:
            return splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve
        except RuntimeError:  # A pivot has cancelled to zero.
            return np.zeros_like

    @cached_property
    def _jumps(self) -> tuple[Moves, Array, Array]:
        (moves, rates), totals = ordered_moves(self.rates), self.totals.astype(float)
        return moves, rates / totals[moves.sources], totals

    def _rough(self, x: Array, tol: float) -> Array:
        if self.direct:
            return self._factors(x)
        moves, chances, totals = self._jumps

        def product(v: Array) -> Array:
            """The matrix between the halves of a symmetric sweep, at the cost of the sweep alone (Eisenstat 1981)."""
            z = moves.backward(chances, v)
            return z + moves.forward(chances, v - z)

        return moves.backward(chances, _bicgstab(product, moves.forward(chances, x), tol, self.report)) / totals

    def _image(self, t: Array) -> tuple[Array, Array]:
        """t A in extended precision, and a bound on its rounding."""
        sizes = abs(t).astype(float)
        rounding = (sizes @ self.rates + sizes * self.totals.astype(float)) * self.terms
        return t * self.totals - self.inflows @ t, rounding * float(np.finfo(np.longdouble).eps / 2)

    def _bound(self, residual: Array) -> Array | None:
        """A bound on ``residual`` A⁻¹, if one is found. That from BiCGSTAB is proved only for the sum."""
        v = 2 * abs(self._rough(residual, 1e-2))
        image, rounding = self._image(v)
        short = np.maximum(residual + rounding - image, 0).sum()
        if short == 0 or (not self.direct and 4 * short <= self.exits.min() * v.sum()):
            return v
        return None

    def solve(self, x: Array, aim: float) -> tuple[Array, Array]:
        """The solution and its errors, which are infinite if no bound was found."""
        t, residual, last = np.zeros(len(x), np.longdouble), x, np.inf
        with np.errstate(all="ignore"):
            for _ in range(_ROUNDS):
                step = self._rough(residual, aim**0.5 / 100)
                t += step
                image, rounding = self._image(t)
                residual = (x - image).astype(float)
                change = float(abs(step).sum() / abs(t).sum())
                if not change < last / 2:
                    break
                self.report(change)
                # The next change would be smaller again by about the same factor. The bound may be far above it.
                if change**2 <= 1e-3 * aim * min(last, 1):
                    break
                last = change
            errors = self._bound(abs(residual) + rounding + _LEAST * abs(x).max())
            times = t.astype(float)
        return times, np.full(len(x), np.inf) if errors is None else errors + EPS * abs(times)
