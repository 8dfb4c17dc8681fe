"""The matrices Ψ, Ψ̂, K and U of a fluid queue."""

from dataclasses import dataclass, field

import numpy as np

from qtoeplitz._errors import NotApplicableError
from qtoeplitz._iteration import Callback, Iteration, Progress
from qtoeplitz._validate import Array
from qtoeplitz.finite import _riccati_methods as riccati
from qtoeplitz.finite._convergence import NEGLIGIBLE, Flow
from qtoeplitz.finite._cyclic import Blocks
from qtoeplitz.finite._doubling import Fluid, choose_steps
from qtoeplitz.finite._frozen import Frozen
from qtoeplitz.finite._generator import closed_classes, phase_law
from qtoeplitz.finite._gth import assemble, off_diagonal
from qtoeplitz.finite._qbd_methods import descend

from ._embedding import embed
from ._motion import Motion, censor_still
from ._qbds import qbd_blocks

METHODS = (*riccati.DOUBLING, "cr", "lr", "newton", "fixed-point", *riccati.SHIFTED)
#: A diagonal entry of K that cancels to less than this share of its terms is rebuilt from its column.
_CANCELLED = 1 / 8


@dataclass(frozen=True, eq=False)
class ReturnProbabilities(Frozen):
    """The first returns of a fluid queue to its starting level, with no barrier in the way.

    ``psi[i, j]`` is the chance of returning in ``down_phases[j]`` after leaving in ``up_phases[i]``, and
    ``psi_hat`` is the same with the level upside down. With T the generator, its still phases censored
    and each row divided by its phase's speed, K = T₊₊ + ΨT₋₊ and U = T₋₋ + T₋₊Ψ. ``residual`` is that
    of Ψ's Riccati equation on a test vector, in the worst row, relative to the row's rates.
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


def conservative_blocks(fluid: Fluid, kind: str, alpha: object, beta: object) -> tuple[Array, Array, Array]:
    """The blocks of one of the queue's QBDs, if it has them."""
    if fluid.flow is None:
        raise NotApplicableError(
            "the phase ends in a class where every rate is zero, so the level stops for ever and no QBD "
            "describes it; use return_probabilities(method='adda')"
        )
    return qbd_blocks(fluid, kind, alpha, beta)


def _through_qbd(fluid: Fluid, run: Iteration, alpha: object, beta: object) -> riccati.Returns:
    """Read Ψ off the G of the two-rate QBD."""
    if run.method == "lr":
        riccati.check_stiffness(fluid, run.method)
    down, local, up = conservative_blocks(fluid, "two-rate", alpha, beta)
    assert fluid.flow is not None
    ups, steps = fluid.ups, choose_steps(fluid, "adda", alpha, beta)
    # A phase moves on at (α + β) times its rates, over its row's sum. That gives the QBD's stationary
    # vector and drift from the queue's, without the rounding of the blocks.
    moves = off_diagonal(down + local + up).sum(axis=1)
    totals = fluid.totals() * sum(steps)
    weights = np.concatenate([fluid.flow.up, fluid.flow.down])
    weights = weights * np.divide(totals, moves, out=1 / (down + up).sum(axis=1).clip(NEGLIGIBLE), where=moves > 0)
    blocks = Blocks(down, off_diagonal(local), up, fluid.exits, Flow(weights, weights, fluid.flow.drift))
    if (callback := run.callback) is not None:
        run.callback = _showing_psi(callback, ups)
    G, excursions, factors, _ = descend(blocks, run)
    psi = G[:ups, ups:].copy()
    return riccati.Returns(psi, factors.solve(excursions.escape)[:ups], None, riccati.check_returns(fluid, psi, run))


def _showing_psi(callback: Callback, ups: int) -> Callback:
    return lambda step: callback(Progress(step.iteration, step.change, step.iterate[:ups, ups:]))


def _upward_generator(fluid: Fluid, psi: Array, falling_rates: Array) -> Array:
    """K. Where its diagonal cancels it comes from ν₊K = -(ν₋ - ν₊Ψ)T₋₊, with ν T = 0.

    The vector ν₋ - ν₊Ψ is the flow lost at an empty buffer: U's stationary vector, times minus the drift.
    """
    ups, flow, totals = fluid.ups, fluid.flow, fluid.totals()[: fluid.ups]
    K = fluid.rates[:ups, :ups] + psi @ fluid.rates[ups:, :ups]
    diagonal = K.diagonal() - totals
    if flow is not None and (cancelled := (-diagonal < _CANCELLED * totals) & (flow.up > NEGLIGIBLE)).any():
        outflow = flow.up @ off_diagonal(K)
        if flow.drift < 0:
            idle = phase_law(falling_rates, closed_classes(falling_rates)[0]) * -flow.drift
            outflow += idle @ fluid.rates[ups:, :ups]
        diagonal[cancelled] = -outflow[cancelled] / flow.up[cancelled]
    np.fill_diagonal(K, diagonal)
    return K


def return_probabilities(
    motion: Motion, run: Iteration, alpha: object, beta: object, extrapolate: bool
) -> ReturnProbabilities:
    """Solve for Ψ and Ψ̂ by the run's method, and form K and U."""
    fluid = embed(censor_still(motion).motion).fluid
    ups = fluid.ups

    def solve(fluid: Fluid, run: Iteration, alpha: object, beta: object) -> riccati.Returns:
        if run.method in ("cr", "lr") and 0 < fluid.ups < len(fluid.exits):
            return _through_qbd(fluid, run, alpha, beta)
        return riccati.first_returns(fluid, run, alpha, beta, extrapolate=extrapolate)

    psi, escape, psi_hat, residual = solve(fluid, run, alpha, beta)
    if psi_hat is None:
        psi_hat = solve(fluid.mirrored(), riccati.dual_run(run), beta, alpha).psi
    turning = fluid.rates[ups:, :ups]
    rates = off_diagonal(fluid.rates[ups:, ups:] + turning @ psi)
    K, U = _upward_generator(fluid, psi, rates), -assemble(rates, fluid.exits[ups:] + turning @ escape)
    phases = np.flatnonzero(motion.rises()), np.flatnonzero(motion.falls())
    return ReturnProbabilities(psi, psi_hat, K, U, *phases, run.method, run.count, residual)
