"""Markov-modulated Brownian motion."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qtoeplitz import NotApplicableError
from qtoeplitz._base import Array
from qtoeplitz._inputs import Phases, check_choice, check_nonnegative
from qtoeplitz._resources import Callback
from qtoeplitz.finite._convergence import options
from qtoeplitz.finite._dense import threads_for

from ._kernels import COMPONENTWISE
from ._process import LevelProcess
from ._stationary import RAREST_PHASE, InvariantPair, invariant_pair


@dataclass(frozen=True, eq=False, init=False, repr=False)
class MMBM(LevelProcess):
    """A Brownian motion whose drift and variance follow a Markov chain, reflected in [0, ``buffer``].

    ``variance`` is σ² per unit of time. It may be zero in any phase, and the drift too. The
    ``generator`` must have one closed class. Its diagonal is checked, then taken as exactly minus the
    sum of the rest of its row. ``row_tol`` accepts a printed table whose row sums are off by that share of
    the row's total rate. ``drift`` and ``variance`` may be diagonal matrices. Labelled input is put in the
    order of the generator's rows.

    >>> from fluid import MMBM
    >>> law = MMBM([[0]], drift=[-1], variance=[4]).stationary()  # exponential, with mean variance / (2 |drift|)
    >>> print(f"{law.mean():g} {law.sf(2):.6f}")
    2 0.367879
    """

    generator: Array
    drift: Array
    variance: Array
    buffer: float

    def __init__(
        self, generator: Any, drift: Any, variance: Any, buffer: float = np.inf, row_tol: float | None = None
    ) -> None:
        self._set_chain(generator, buffer, row_tol, Phases(), drift=drift, variance=variance)
        check_nonnegative(self.variance, "variance")

    def _dynamics(self) -> tuple[Array, Array]:
        return self.drift, self.variance

    def invariant_pair(
        self,
        *,
        method: str = "auto",
        tol: float | None = None,
        maxiter: int | None = None,
        callback: Callback | None = None,
    ) -> InvariantPair:
        """The stable left invariant pair (X, [I Ψ]) of Vz² - Dz + Q, with the triplet of -Xᵀ.

        V holds half the variances and D the drifts. X has the roots in the left half-plane, and zero too
        unless the mean drift is negative. The buffer plays no part. The options are those of `stationary`.

        >>> from fluid import MMBM
        >>> print(MMBM([[0]], drift=[-1], variance=[4]).invariant_pair().X)  # the negative root of 2z**2 + z
        [[-0.5]]
        """
        check_choice(method, "method", COMPONENTWISE)
        run, law = options(method, tol, maxiter, callback), self._motion.law
        assert law is not None
        if (rarest := law[self._closed].min()) < RAREST_PHASE:
            raise NotApplicableError(
                f"a phase has stationary probability {rarest:.1e}, below {RAREST_PHASE:g}, so the pair's "
                "entries do not fit in floats; stationary() does not need them"
            )
        with threads_for(len(law)):
            return invariant_pair(self._motion, self._closed, run)
