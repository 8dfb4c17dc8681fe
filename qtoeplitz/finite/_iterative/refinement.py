"""Solves of t (D - rates) = x that subtract, refined in extended precision, with a bound on their error.

The inverse of this M-matrix A is nonnegative. So if v A is at least the size of the residual, v bounds the error.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..._base import EPS, Array
from .sweeps import ordered_moves

#: A round of refinement gains five digits or more, unless the problem is too ill-conditioned for this method.
_ROUNDS = 5
#: The most steps of BiCGSTAB in a round. They cost about as much as solving by aggregation.
_KRYLOV_STEPS = 200
#: Every residual is taken as at least this share of the start, which covers underflow.
_LEAST = 1e-280


class Refinement:
    """The equations of one chain. Each round solves them roughly: by a sparse LU if ``direct``, else by BiCGSTAB."""

    def __init__(self, rates: Any, exits: Array, direct: bool, report: Callable[[float], object]) -> None:
        self.rates, self.exits, self.direct, self.report = rates, exits, direct, report
        self.inflows = rates.T.tocsr().astype(np.longdouble)
        self.totals = np.ones(len(exits), np.longdouble) @ self.inflows + exits
        self.terms = np.diff(self.inflows.indptr) + np.diff(rates.indptr) + 2.0

    @cached_property
    def _rough(self) -> Callable[[Array], Array]:
        from scipy.sparse import csc_array, dia_array
        from scipy.sparse.linalg import LinearOperator, bicgstab, splu

        totals, shape = self.totals.astype(float), self.rates.shape
        if self.direct:
            matrix = csc_array(dia_array((totals[None], [0]), shape=shape) - self.rates.T)
            try:
                return splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve
            except RuntimeError:  # A pivot has cancelled to zero.
                return np.zeros_like
        moves, chances = ordered_moves(self.rates)
        chances /= totals[moves.sources]

        def product(v: Array) -> Array:
            """The matrix between the halves of a symmetric sweep, at the cost of the sweep alone (Eisenstat 1981)."""
            z = moves.backward(chances, v)
            return z + moves.forward(chances, v - z)

        def solve(x: Array) -> Array:
            b = moves.forward(chances, x)
            scale = abs(b).max() or 1.0
            v = bicgstab(LinearOperator(shape, product, dtype=float), b / scale, atol=0, maxiter=_KRYLOV_STEPS)[0]
            return moves.backward(chances, v) * (scale / totals)

        return solve

    def _image(self, t: Array) -> tuple[Array, Array]:
        """t A in extended precision, and a bound on its rounding."""
        sizes = abs(t).astype(float)
        rounding = (sizes @ self.rates + sizes * self.totals.astype(float)) * self.terms
        return t * self.totals - self.inflows @ t, rounding * float(np.finfo(np.longdouble).eps / 2)

    def _bound(self, residual: Array) -> Array | None:
        """A bound on ``residual`` A⁻¹, if one is found. That from BiCGSTAB is proved only for the sum."""
        v = 2 * abs(self._rough(residual))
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
                step = self._rough(residual)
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
