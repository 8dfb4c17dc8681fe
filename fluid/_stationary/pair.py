"""The invariant pair of a modulated Brownian motion, from the ladder of its reversal in time."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from qtoeplitz._base import Array, Frozen, frozen
from qtoeplitz._resources import Iteration
from qtoeplitz.finite._dense import assemble

from .._model import Motion
from .unbounded import backward_ladder


class Triplet(NamedTuple):
    """An M-matrix M with M v = w, as the arguments of `qtoeplitz.finite.MMatrix`.

    Attributes
    ----------
    offdiag : ndarray
        The matrix off its diagonal.
    v, w : ndarray
        A positive vector, and its nonnegative image.

    Examples
    --------
    >>> from fluid import MMBM
    >>> from qtoeplitz.finite import MMatrix
    >>> triplet = MMBM([[0]], drift=[-1], variance=[4]).invariant_pair().triplet  # X is -1/2
    >>> print(MMatrix(*triplet).inv())
    [[2.]]
    """

    offdiag: Array
    v: Array
    w: Array


@dataclass(frozen=True, eq=False)
class InvariantPair(Frozen):
    """The stable pair with X²UV - XUD + UQ = 0, where V holds half the variances and D the drifts.

    The stationary density is ``triplet.w`` exp(Xx) U, and ``triplet`` represents -Xᵀ.

    Attributes
    ----------
    X : ndarray
        A square matrix on ``up_phases``.
    U : ndarray
        A column for every phase: the identity on ``up_phases``, and ``psi`` on ``other_phases``.
    psi : ndarray
        The columns of U for ``other_phases``.
    up_phases, other_phases : ndarray
        The indices of the recurrent phases in which the level can rise, and of the rest.
    method : str
        The method that found them.
    iterations : int
        The number of iterations.
    residual : float
        The relative residual of the equation on a test vector.

    Examples
    --------
    >>> from fluid import MMBM
    >>> pair = MMBM([[-1, 1], [1, -1]], drift=[1, -2], variance=[0, 0]).invariant_pair()
    >>> print(pair.X, pair.U, pair.triplet.w)  # the density is (1/4, 1/8) exp(-x / 2)
    [[-0.5]] [[1.  0.5]] [0.25]
    """

    X: Array = field(repr=False)
    U: Array = field(repr=False)
    psi: Array = field(repr=False)
    up_phases: Array = field(repr=False)
    other_phases: Array = field(repr=False)
    _v: Array = field(repr=False)
    _w: Array = field(repr=False)
    method: str
    iterations: int
    residual: float

    @property
    def triplet(self) -> Triplet:
        """The triplet of -Xᵀ, from which its diagonal and its inverse follow without subtraction.

        Examples
        --------
        >>> from fluid import MMBM
        >>> print(MMBM([[0]], drift=[-1], variance=[4]).invariant_pair().triplet.w)
        [0.5]
        """
        return Triplet(frozen(np.diag(self.X.diagonal()) - self.X.T), self._v, self._w)


def invariant_pair(motion: Motion, closed: Array, run: Iteration) -> InvariantPair:
    """Undo the reversal of time on the closed class, whose phases must all have positive probability."""
    recurrent = motion.restricted(closed)
    assert recurrent.law is not None
    highs, method = backward_ladder(recurrent, run)
    v, up_phases = recurrent.law[highs.phases], closed[highs.phases]
    X = -assemble(highs.rates, highs.exits).T * (v / v[:, None])
    U = np.zeros((len(v), len(motion.drift)))
    U[:, closed] = highs.lift.T * (recurrent.law / v[:, None])
    others = np.setdiff1d(np.arange(len(motion.drift)), up_phases)
    w = v * highs.exits
    return InvariantPair(X, U, U[:, others], up_phases, others, v, w, method, run.count, highs.residual)
