"""The doubling map, and the one loop behind SDA, SDA-ss and ADDA.

The equation is that of a fluid queue with unit rates and generator T, the rising phases first:
T₊₋ + T₊₊Ψ + ΨT₋₋ + ΨT₋₊Ψ = 0. Notation follows Bean, Nguyen and Poloni.
"""

from typing import NamedTuple

import numpy as np

from ..._base import Array, InvalidInputError, Iteration, as_number
from .._elimination import assemble, inverse
from .._squaring import Flow, StoppingRule, escape_change, relative_change

#: The default α and β stay this far inside their bounds, so that 1 + βT_ii loses at most one digit.
_INSIDE = 0.9
#: A step this much shorter than every sojourn acts as zero, and keeps one formula for all starts.
_NO_STEP = 2.0**-60
#: A user's α or β may pass its bound by this factor, which is the rounding of another way to compute it.
_BOUND_ROUNDING = 1 + 1e-12


class Fluid(NamedTuple):
    """A fluid queue with unit rates, whose first ``ups`` phases rise.

    ``rates`` is T off its diagonal, and ``exits`` is -T·1. ``flow`` holds T's stationary vector and the
    mean drift, and is None unless T is conservative with one closed class.
    """

    rates: Array
    exits: Array
    ups: int
    flow: Flow | None

    def totals(self) -> Array:
        """Minus the diagonal of T."""
        return self.rates.sum(axis=1) + self.exits

    def generator(self) -> Array:
        """T itself."""
        return -assemble(self.rates, self.exits)

    def mirrored(self) -> "Fluid":
        """The same queue with the level upside down."""
        rates, exits = np.roll(self.rates, -self.ups, axis=(0, 1)), np.roll(self.exits, -self.ups)
        return Fluid(rates, exits, len(exits) - self.ups, self.flow and self.flow.mirrored())


class Strip:
    """The matrix [E G; H F], with a last column for being killed.

    From entering a strip of levels at its foot, E leads to leaving at its top and G to leaving at its
    foot. From its top, F leads to the foot and H back to the top.
    """

    def __init__(self, matrix: Array, ups: int) -> None:
        self.matrix, self.ups = matrix, ups

    E = property(lambda self: self.matrix[: self.ups, : self.ups])
    G = property(lambda self: self.matrix[: self.ups, self.ups : -1])
    H = property(lambda self: self.matrix[self.ups :, : self.ups])
    F = property(lambda self: self.matrix[self.ups :, self.ups : -1])

    def transposed(self) -> "Strip":
        """The transpose, which has no column for being killed."""
        matrix = np.zeros_like(self.matrix)
        matrix[:, :-1] = self.matrix[:, :-1].T
        return Strip(matrix, self.ups)

    def unreturned(self) -> tuple[Array, Array]:
        """1 - G·1 and 1 - H·1, without subtraction."""
        killed = self.matrix[:, -1]
        return self.E.sum(axis=1) + killed[: self.ups], self.F.sum(axis=1) + killed[self.ups :]

    def visits(self) -> Array:
        """(I - GH)⁻¹, the upward crossings of the line between two such strips."""
        above, below = self.unreturned()
        return inverse(self.G @ self.H, above + self.G @ below)

    def crossing(self, visits: Array) -> "Strip":
        """The paths through two such strips that reach the line between them."""
        ups, killed = self.ups, self.matrix[self.ups :, -1]
        leaving = self.matrix[:ups].copy()
        np.matmul(self.G, self.F, out=leaving[:, ups:-1])
        leaving[:, -1] += self.G @ killed
        rising = visits @ leaving
        falling = self.H @ rising
        falling[:, ups:] += self.matrix[ups:, ups:]
        result = np.empty_like(self.matrix)
        np.matmul(self.E, rising, out=result[:ups])
        np.matmul(self.F, falling, out=result[ups:])
        return Strip(result, ups)

    def doubled(self, crossing: "Strip") -> "Strip":
        """Two such strips as one: the doubling map."""
        matrix, ups = crossing.matrix.copy(), self.ups
        matrix[:ups, ups:] += self.matrix[:ups, ups:]
        matrix[ups:, :ups] += self.H
        matrix[ups:, -1] += self.matrix[ups:, -1]
        return Strip(matrix, ups)

    def conserve(self, flow: Flow | None) -> "Strip":
        """Restore the drift and the row sums in place, so that their rounding is not doubled in turn."""
        if flow is not None:
            flow.restore(self.E, self.F)
        self.matrix /= self.matrix.sum(axis=1, keepdims=True)
        return self


def step_bounds(fluid: Fluid) -> tuple[float, float]:
    """α_opt and β_opt: the shortest mean sojourns, in level, of a falling and of a rising phase."""
    totals = abs(fluid.totals())
    falling, rising = (float(part.max(initial=0)) for part in (totals[fluid.ups :], totals[: fluid.ups]))
    return 1 / falling if falling else np.inf, 1 / rising if rising else np.inf


def choose_steps(fluid: Fluid, method: str, alpha: object = None, beta: object = None) -> tuple[float, float]:
    """The α and β of a method's start, or the user's own once they are checked."""
    bounds = step_bounds(fluid)
    shortest = _INSIDE * min(bounds) if min(bounds) < np.inf else 1.0
    steps = [_INSIDE * bound if bound < np.inf else shortest for bound in bounds]
    if fluid.rates.dtype.kind == "c":
        # Only the symmetric Cayley transform keeps a whole half-plane inside the unit circle.
        steps = [shortest / 2] * 2
    elif method.removeprefix("shifted-") == "sda":
        steps = [shortest] * 2
    elif method == "sda-ss":
        steps[0] = 0.0
    for index, (name, value) in enumerate((("alpha", alpha), ("beta", beta))):
        if value is not None:
            steps[index] = as_number(value, name)
            if not 0 <= steps[index] <= bounds[index] * _BOUND_ROUNDING:
                raise InvalidInputError(
                    f"{name} must lie between 0 and {bounds[index]:.6g}, the shortest mean sojourn of a "
                    f"{'rising' if index else 'falling'} phase in units of level, but it is {steps[index]:g}"
                )
    if not any(steps):
        raise InvalidInputError("alpha and beta must not both be zero")
    return steps[0], steps[1]


def by_direction(fluid: Fluid, rising: float, falling: float) -> Array:
    """A vector with one value on the rising phases and another on the falling ones."""
    return np.where(np.arange(len(fluid.exits)) < fluid.ups, rising, falling)


def start(fluid: Fluid, alpha: float, beta: float) -> Strip:
    """P₀ = (I - T diag(α, β))⁻¹ (I + T diag(β, α)), which is stochastic.

    Off the diagonal it is a scaling of the one inverse, so no matrix product is needed.
    """
    least = _NO_STEP * min(*step_bounds(fluid), max(alpha, beta))
    alpha, beta = max(alpha, least), max(beta, least)
    implicit, explicit = by_direction(fluid, alpha, beta), by_direction(fluid, beta, alpha)
    # In units of the longer step, every entry of this inverse is at most one.
    unit = max(alpha, beta)
    rates, exits, weights = fluid.rates * unit, fluid.exits * unit, unit / implicit
    solved = inverse(rates, exits + weights)
    solved *= weights[:, None]
    staying = 1 - explicit * fluid.totals()
    if staying.dtype.kind != "c":
        staying = np.maximum(staying, 0)
    matrix = np.empty((len(exits), len(exits) + 1), solved.dtype)
    np.multiply(solved, (alpha + beta) / implicit, out=matrix[:, :-1])
    matrix[:, -1] = solved @ exits * ((alpha + beta) / unit)
    diagonal = solved.diagonal() * staying + np.einsum("ik,ki->i", solved, rates) * (explicit / unit)
    np.fill_diagonal(matrix, diagonal)
    return Strip(matrix, fluid.ups).conserve(fluid.flow)


def double(
    strip: Strip, flow: Flow | None, run: Iteration, *, extrapolate: bool = False, signed: bool = False
) -> tuple[Array, Array, Array]:
    """Apply the doubling map until G and H have converged. Return Ψ, 1 - Ψ·1 and Ψ̂.

    A ``signed`` strip, from a shifted equation, is not stochastic: it needs pivoting, converges only
    in norm, and only its Ψ is of use.
    """
    rule = StoppingRule(flow, run.tol, extrapolate)
    for _ in run:
        visits = np.linalg.inv(np.eye(strip.ups) - strip.G @ strip.H) if signed else strip.visits()
        update = strip.crossing(visits)
        strip = strip.doubled(update)
        if signed:
            change = float(abs(update.G).max() / (abs(strip.G).max() or 1))
            _balance(strip.E, strip.F)
        else:
            change = max(relative_change(update.G, strip.G), relative_change(update.H, strip.H))
            if flow is None:
                change = max(change, escape_change(update.G, strip.unreturned()[0]))
            strip.conserve(flow)
        done = rule.reached(change, strip.E, strip.F)
        if flow is not None and rule.rank_one:
            strip.G[...] += flow.remainder(strip.E, strip.F)
            strip.H[...] += flow.mirrored().remainder(strip.F, strip.E)
        run.report(change, strip.G.copy() if run.callback else None)
        if done:
            break
    return strip.G.copy(), strip.unreturned()[0] if flow is None else flow.escape(strip.E), strip.H.copy()


def _balance(first: Array, second: Array) -> None:
    """Even out, in place, two blocks that matter only through their product; one alone may overflow."""
    sizes = abs(first).max(), abs(second).max()
    if min(sizes) > 0:
        factor = np.sqrt(sizes[1]) / np.sqrt(sizes[0])
        first *= factor
        second /= factor
