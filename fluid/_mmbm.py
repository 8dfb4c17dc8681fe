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

    The variance may be zero in any phase, and the drift too. Labelled input is put in the order of the generator's
    rows.

    Parameters
    ----------
    generator : array_like or pandas.DataFrame
        The generator of the phase, with one closed class. Its diagonal is checked, then taken as exactly minus the sum
        of the rest of its row.
    drift : array_like, dict or pandas.Series
        The mean change of the level per unit of time in each phase, as a vector or a diagonal matrix.
    variance : array_like, dict or pandas.Series
        σ² per unit of time in each phase, in the same forms.
    buffer : float, default inf
        The upper barrier.
    row_tol : float, optional
        For a rounded table: the share of a row's total rate by which its sum may be off.

    Attributes
    ----------
    generator, drift, variance, buffer
        The checked input, with the arrays read-only.

    Raises
    ------
    InvalidInputError
        If a shape does not fit, a row of the generator has a negative rate or the wrong sum, the phases have several
        closed classes, a variance is negative, or the buffer is not positive.
    TooLargeError
        If there are more than 4,096 phases.

    Examples
    --------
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
        unless the mean drift is negative. The buffer plays no part.

        Parameters
        ----------
        method : str, default "auto"
            As for `stationary`.
        tol : float, optional
            The relative tolerance of the iteration, 1e-14 by default.
        maxiter : int, optional
            The cap on the iterations.
        callback : callable, optional
            Receives a `Progress` after each iteration.

        Returns
        -------
        InvariantPair
            X and U, and the phases that they act on.

        Raises
        ------
        NotApplicableError
            If a recurrent phase has a stationary probability below 1e-280, or ``method`` does not suit the model.
        ConvergenceError
            If the iteration misses ``tol`` within ``maxiter`` steps.

        Examples
        --------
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
