"""The discrete-time QBDs whose first passages hold a fluid queue's Ψ (Bean, Nguyen and Poloni, §4 and §5)."""

import numpy as np

from qtoeplitz._errors import InvalidInputError
from qtoeplitz._validate import Array
from qtoeplitz.finite._doubling import Fluid, by_direction, choose_steps, start

KINDS = ("ramaswami", "soares-latouche", "two-rate", "mid-level")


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
