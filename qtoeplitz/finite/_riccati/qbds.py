"""The discrete-time QBDs whose first passages hold a fluid queue's Ψ (Bean, Nguyen and Poloni, §4 and §5)."""

import numpy as np

from ..._base import Array
from ..._errors import InvalidInputError, NotApplicableError
from ..._resources import Callback, Iteration, Progress
from .._convergence import NEGLIGIBLE, Flow
from .._dense import off_diagonal
from .._qbd import Blocks, solve_g
from .doubling import Fluid, by_direction, choose_steps, start
from .methods import DOUBLING, SHIFTED, Returns, check_returns, check_stiffness, dual_run, first_returns

QBD_KINDS = ("ramaswami", "soares-latouche", "two-rate", "mid-level")
RETURN_METHODS = (*DOUBLING, "cr", "lr", "newton", "fixed-point", *SHIFTED)


def _two_rate(fluid: Fluid, alpha: float, beta: float) -> tuple[Array, Array, Array]:
    """Uniformise at the rates μ = 1/α and λ = 1/β, each with chance one half.

    A λ-step into a rising phase goes up a level, and a μ-step into a falling phase goes down. Staying
    put changes nothing in G, so it is dropped where a rate is infinite, as the older QBDs have it, and
    where α or β is too long to uniformise every phase.
    """
    rising, totals = by_direction(fluid, 1, 0), fluid.totals()
    by_mu, by_lambda = (fluid.rates * step + np.diag(np.maximum(1 - step * totals, 0)) for step in (alpha, beta))
    down, up = by_mu * (1 - rising), by_lambda * rising
    local = by_mu * rising * (alpha > 0) + by_lambda * (1 - rising) * (beta > 0)
    sums = (down + local + up).sum(axis=1, keepdims=True)
    return down / sums, local / sums, up / sums


def _mid_level(fluid: Fluid, alpha: float, beta: float) -> tuple[Array, Array, Array]:
    """The two-rate QBD, seen as it crosses the lines halfway between levels. Its blocks are doubling's P₀."""
    first, rising = start(fluid, alpha, beta).matrix[:, :-1], by_direction(fluid, 1, 0)
    before = rising[:, None]
    return first * (1 - before) * (1 - rising), first * (before != rising), first * before * rising


def qbd_blocks(fluid: Fluid, kind: str, alpha: object, beta: object) -> tuple[Array, Array, Array]:
    """The blocks down, local and up of one kind of QBD."""
    if kind in ("two-rate", "mid-level"):
        return (_two_rate if kind == "two-rate" else _mid_level)(fluid, *choose_steps(fluid, "adda", alpha, beta))
    unused, name = (alpha, "alpha") if kind == "ramaswami" else (beta, "beta")
    if unused is not None:
        raise InvalidInputError(f"kind {kind!r} has {name} = 0; to choose both steps use kind='two-rate'")
    alpha, beta = choose_steps(fluid, "sda", alpha, beta)
    return _two_rate(fluid, 0, beta) if kind == "ramaswami" else _two_rate(fluid, alpha, 0)


def conservative_blocks(fluid: Fluid, kind: str, alpha: object, beta: object) -> tuple[Array, Array, Array]:
    """The blocks of one of the queue's QBDs, if it has them."""
    if fluid.flow is None:
        raise NotApplicableError(
            "the phase ends in a class where every rate is zero, so the level stops for ever and no QBD "
            "describes it; use return_probabilities(method='adda')"
        )
    return qbd_blocks(fluid, kind, alpha, beta)


def _through_qbd(fluid: Fluid, run: Iteration, alpha: object, beta: object) -> Returns:
    """Read Ψ off the G of the two-rate QBD."""
    if run.method == "lr":
        check_stiffness(fluid, run.method)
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
    G, excursions, factors, _ = solve_g(blocks, run)
    psi = G[:ups, ups:].copy()
    return Returns(psi, factors.solve(excursions.escape)[:ups], None, check_returns(fluid, psi, run))


def _showing_psi(callback: Callback, ups: int) -> Callback:
    return lambda step: callback(Progress(step.iteration, step.change, step.iterate[:ups, ups:]))


def both_returns(
    fluid: Fluid, run: Iteration, alpha: object, beta: object, extrapolate: bool
) -> tuple[Array, Array, Array, float]:
    """Ψ, 1 - Ψ·1, Ψ̂ and the residual, by any of the ``RETURN_METHODS``."""

    def solve(fluid: Fluid, run: Iteration, alpha: object, beta: object) -> Returns:
        if run.method in ("cr", "lr") and 0 < fluid.ups < len(fluid.exits):
            return _through_qbd(fluid, run, alpha, beta)
        return first_returns(fluid, run, alpha, beta, extrapolate=extrapolate)

    psi, escape, psi_hat, residual = solve(fluid, run, alpha, beta)
    if psi_hat is None:
        psi_hat = solve(fluid.mirrored(), dual_run(run), beta, alpha).psi
    return psi, escape, psi_hat, residual
