"""The matrices Ψ, Ψ̂, K and U of a fluid queue."""

from dataclasses import dataclass, field

import numpy as np

from qtoeplitz._base import Array, Frozen
from qtoeplitz._resources import Iteration
from qtoeplitz.finite._classes import closed_classes
from qtoeplitz.finite._convergence import NEGLIGIBLE
from qtoeplitz.finite._dense import assemble, off_diagonal
from qtoeplitz.finite._riccati import Fluid, both_returns
from qtoeplitz.finite._stationary import phase_law

from .._model import Motion, censor_zero_rates
from .embedding import embed

#: A diagonal entry of K that cancels to less than this share of its terms is rebuilt from its column.
_CANCELLED = 1 / 8


@dataclass(frozen=True, eq=False)
class ReturnProbabilities(Frozen):
    """The first returns of a fluid queue to its starting level, with no barrier in the way.

    T is the generator, with its zero-rate phases censored and each row divided by its phase's speed.

    Attributes
    ----------
    psi : ndarray
        ``psi[i, j]`` is the chance of returning in ``down_phases[j]`` after leaving in ``up_phases[i]``.
    psi_hat : ndarray
        The same with the level upside down.
    K, U : ndarray
        T₊₊ + ΨT₋₊ and T₋₋ + T₋₊Ψ.
    up_phases, down_phases : ndarray
        The indices of the phases with a positive and with a negative rate.
    method : str
        The method that found them.
    iterations : int
        The number of iterations.
    residual : float
        That of Ψ's Riccati equation on a test vector, in the worst row, relative to the row's rates.

    Examples
    --------
    >>> from fluid import FluidQueue
    >>> returns = FluidQueue([[-1, 1], [1, -1]], rates=[1, -2]).return_probabilities()
    >>> print(returns.psi, returns.psi_hat, returns.K)  # a return against the drift has chance 1/2
    [[1.]] [[0.5]] [[-0.5]]
    """

    psi: Array = field(repr=False)
    psi_hat: Array = field(repr=False)
    K: Array = field(repr=False)
    U: Array = field(repr=False)
    up_phases: Array = field(repr=False)
    down_phases: Array = field(repr=False)
    method: str
    iterations: int
    residual: float


def _upward_generator(fluid: Fluid, psi: Array, falling_rates: Array) -> Array:
    """K. Where its diagonal cancels it comes from ν₊K = -(ν₋ - ν₊Ψ)T₋₊, with ν T = 0.

    The vector ν₋ - ν₊Ψ is the flow lost at an empty buffer: U's stationary vector, times minus the drift.
    """
    ups, flow, totals = fluid.ups, fluid.flow, fluid.totals()[: fluid.ups]
    K = fluid.rates[:ups, :ups] + psi.dot(fluid.rates[ups:, :ups])
    diagonal = K.diagonal() - totals
    if flow is not None and np.count_nonzero(cancelled := diagonal > -_CANCELLED * totals):
        cancelled &= flow.up > NEGLIGIBLE
        outflow = flow.up @ off_diagonal(K)
        if flow.drift < 0:
            idle = phase_law(falling_rates, closed_classes(falling_rates)[0]) * -flow.drift
            outflow += idle @ fluid.rates[ups:, :ups]
        diagonal[cancelled] = -outflow[cancelled] / flow.up[cancelled]
    K.ravel()[:: ups + 1] = diagonal
    return K


def return_probabilities(
    motion: Motion, run: Iteration, alpha: object, beta: object, extrapolate: bool
) -> ReturnProbabilities:
    """Solve for Ψ and Ψ̂ by the run's method, and form K and U."""
    fluid = embed(censor_zero_rates(motion).motion).fluid
    ups = fluid.ups
    psi, escape, psi_hat, residual = both_returns(fluid, run, alpha, beta, extrapolate)
    turning = fluid.rates[ups:, :ups]
    rates = off_diagonal(fluid.rates[ups:, ups:] + turning.dot(psi))
    K, U = _upward_generator(fluid, psi, rates), -assemble(rates, fluid.exits[ups:] + turning.dot(escape))
    phases = (motion.drift > 0).nonzero()[0], (motion.drift < 0).nonzero()[0]
    return ReturnProbabilities(psi, psi_hat, K, U, *phases, run.method, run.count, residual)
