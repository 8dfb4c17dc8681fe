"""The doubling map, and the one loop behind SDA, SDA-ss and ADDA.

The equation is that of a fluid queue with unit rates and generator T, the rising phases first:
T₊₋ + T₊₊Ψ + ΨT₋₋ + ΨT₋₊Ψ = 0. Notation follows Bean, Nguyen and Poloni.
"""

from typing import NamedTuple

import numpy as np

from ..._base import Array
from ..._errors import InvalidInputError
from ..._inputs import as_number
from ..._resources import Iteration
from .._convergence import Flow, StoppingRule, change_of_one_entry, escape_change, relative_change
from .._dense import Factors, IdentityPlus, Product, assemble, inverse, largest, row_sums
from .._squaring import normalised

#: The default α and β stay this far inside their bounds, so that 1 + βT_ii loses at most one digit.
_STEP_SHARE = 0.9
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
        return row_sums(self.rates) + self.exits

    def generator(self) -> Array:
        """T itself."""
        return -assemble(self.rates, self.exits)

    def mirrored(self) -> "Fluid":
        """The same queue with the level upside down."""
        rates, exits = np.roll(self.rates, -self.ups, axis=(0, 1)), np.roll(self.exits, -self.ups)
        return Fluid(rates, exits, len(exits) - self.ups, self.flow and self.flow.mirrored())


class Strip:
    """The matrix [E G; H F], with a last column for being killed.

    From entering a strip of levels at its bottom, E leads to leaving at its top and G to leaving at its
    bottom. From its top, F leads to the bottom and H back to the top.
    """

    def __init__(self, matrix: Array, ups: int) -> None:
        self.matrix, self.ups = matrix, ups
        self.E, self.G = matrix[:ups, :ups], matrix[:ups, ups:-1]
        self.H, self.F = matrix[ups:, :ups], matrix[ups:, ups:-1]

    def __reduce__(self) -> tuple[type, tuple[Array, int]]:
        return Strip, (self.matrix, self.ups)

    def transposed(self) -> "Strip":
        """The transpose, which has no column for being killed."""
        matrix = np.zeros_like(self.matrix)
        matrix[:, :-1] = self.matrix[:, :-1].T
        return Strip(matrix, self.ups)

    def unreturned(self) -> Array:
        """1 - G·1, without subtraction."""
        return row_sums(self.E) + self.matrix[: self.ups, -1]

    def crossing(self, *, signed: bool = False) -> tuple[Array, Array]:
        """The matrix of the paths through two such strips that reach the line between them.

        Also returns (I - GH)⁻¹, the upward crossings of that line.
        """
        ups, matrix = self.ups, self.matrix
        below = matrix[ups:]
        leaving = self.G.dot(below)
        back = leaving[:, :ups].copy()
        leaving[:, :ups] = self.E
        leaving[:, -1] += matrix[:ups, -1]
        visits = np.linalg.inv(np.eye(ups) - back) if signed else inverse(back, row_sums(leaving))
        falling = self.H.dot(rising := visits.dot(leaving))
        falling[:, ups:] += below[:, ups:]
        paths = np.empty(matrix.shape, matrix.dtype)
        self.E.dot(rising, paths[:ups])
        self.F.dot(falling, paths[ups:])
        return paths, visits

    def doubled(self, paths: Array) -> "Strip":
        """Two such strips as one, given their `crossing`: the doubling map."""
        wider, ups = Strip(self.matrix + paths, self.ups), self.ups
        wider.E[...], wider.F[...] = paths[:ups, :ups], paths[ups:, ups:-1]
        return wider

    def conserve(self, flow: Flow | None) -> "Strip":
        """Restore the drift and the row sums in place, so that their rounding is not doubled in turn."""
        if flow is not None:
            flow.restore(self.E, self.F)
        normalised(self.matrix)
        return self


def step_bounds(fluid: Fluid) -> tuple[float, float]:
    """α_opt and β_opt: the shortest mean sojourns, in level, of a falling and of a rising phase."""
    totals = abs(fluid.totals())
    falling, rising = largest(totals[fluid.ups :]), largest(totals[: fluid.ups])
    return 1 / falling if falling else np.inf, 1 / rising if rising else np.inf


def choose_steps(fluid: Fluid, method: str, alpha: object = None, beta: object = None) -> tuple[float, float]:
    """The α and β of a method's start, or the user's own once they are checked."""
    bounds = step_bounds(fluid)
    shortest = _STEP_SHARE * min(bounds) if min(bounds) < np.inf else 1.0
    steps = [_STEP_SHARE * bound if bound < np.inf else shortest for bound in bounds]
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
                    f"{'rising' if index else 'falling'} phase in units of level, but it is {steps[index]:g}; "
                    f"leave {name} out to have it chosen"
                )
    if not any(steps):
        raise InvalidInputError("alpha and beta must not both be zero; leave one out to have it chosen")
    return steps[0], steps[1]


def by_direction(fluid: Fluid, rising: float, falling: float) -> Array:
    """A vector with one value on the rising phases and another on the falling ones."""
    vector = np.empty(len(fluid.exits))
    vector[: fluid.ups], vector[fluid.ups :] = rising, falling
    return vector


def start(fluid: Fluid, alpha: float, beta: float) -> Strip:
    """P₀ = (I - T diag(α, β))⁻¹ (I + T diag(β, α)), which is stochastic.

    Off the diagonal it is a scaling of the one inverse, so no matrix product is needed.
    """
    if min(alpha, beta) < _NO_STEP * max(alpha, beta):
        least = _NO_STEP * min(*step_bounds(fluid), max(alpha, beta))
        alpha, beta = max(alpha, least), max(beta, least)
    # In units of the longer step, every entry of this inverse is at most one.
    unit, size = max(alpha, beta), len(fluid.exits)
    weights, explicit = by_direction(fluid, unit / alpha, unit / beta), by_direction(fluid, beta / unit, alpha / unit)
    rates, exits = fluid.rates * unit, fluid.exits * unit
    solved = inverse(rates, exits + weights)
    solved *= weights[:, None]
    staying = 1 - explicit * (row_sums(rates) + exits)
    if staying.dtype.kind != "c":
        staying = np.maximum(staying, 0)
    matrix, both = np.empty((size, size + 1), solved.dtype), (alpha + beta) / unit
    np.multiply(solved, both * weights, out=matrix[:, :-1])
    matrix[:, -1] = solved.dot(exits) * both
    matrix.ravel()[:: size + 2] = solved.diagonal() * staying + row_sums(solved * rates.T) * explicit
    return Strip(matrix, fluid.ups).conserve(fluid.flow)


def _last_steps(strip: Strip, flow: Flow, run: Iteration, count: int) -> tuple[Array, Array, Array]:
    """End `double` with one step, or two, and the remainder. The new E and F are only ever applied to vectors."""
    E, F, G, H = Product(strip.E.copy()), Product(strip.F.copy()), strip.G.copy(), strip.H.copy()
    for step in range(count):
        visits = Factors(G.dot(H), E.row_sums() + G.dot(F.row_sums()))
        back_down, back_up = Product(E, visits, G, F), Product(F, H, visits, E)
        E, F = Product(E, visits, E), Product(F, IdentityPlus(H, visits, G), F)
        if step:
            G, H = G + back_down.rank_one(flow.up), H + back_up.rank_one(flow.down)
        else:
            G, H = G + (update := back_down.to_array()), H + back_up.to_array()
    change, climbing = relative_change(update, G) if run.callback else 0.0, E.row_sums()
    G += flow.remainder(climbing, flow.down @ F)
    H += flow.mirrored().remainder(F.row_sums(), flow.up @ E)
    run.report(change, G.copy() if run.callback else None)
    return G, flow.escape(climbing), H


def double(
    strip: Strip, flow: Flow | None, run: Iteration, *, extrapolate: bool = False, signed: bool = False
) -> tuple[Array, Array, Array]:
    """Apply the doubling map until G and H have converged. Return Ψ, 1 - Ψ·1 and Ψ̂.

    A ``signed`` strip, from a shifted equation, is not stochastic: it needs pivoting, converges only
    in norm, and only its Ψ is of use.
    """
    rule, ups = StoppingRule(flow, run.tol, extrapolate), strip.ups
    for count in run:
        if flow is not None and rule.steps_left:
            return _last_steps(strip, flow, run, rule.steps_left)
        paths = strip.crossing(signed=signed)[0]
        strip = strip.doubled(paths)
        if signed:
            change = float(abs(paths[:ups, ups:-1]).max() / (abs(strip.G).max() or 1))
            _balance(strip.E, strip.F)
        else:
            if not (change := change_of_one_entry(run, paths.item(0, ups), strip.G.item(0))):
                update = Strip(paths, ups)
                change = max(relative_change(update.G, strip.G), relative_change(update.H, strip.H))
                if flow is None:
                    change = max(change, escape_change(update.G, strip.unreturned()))
            if count % 2 == 0:  # in two steps the roundings stay few
                strip.conserve(flow)
        done = rule.reached(change, strip.E, strip.F)
        if flow is not None and rule.rank_one:
            strip.G += flow.remainder(row_sums(strip.E), flow.down.dot(strip.F))
            strip.H += flow.mirrored().remainder(row_sums(strip.F), flow.up.dot(strip.E))
        run.report(change, strip.G.copy() if run.callback else None)
        if done:
            break
    return strip.G.copy(), strip.unreturned() if flow is None else flow.escape(row_sums(strip.E)), strip.H.copy()


def _balance(first: Array, second: Array) -> None:
    """Even out, in place, two blocks that matter only through their product; one alone may overflow."""
    sizes = abs(first).max(), abs(second).max()
    if min(sizes) > 0:
        factor = np.sqrt(sizes[1]) / np.sqrt(sizes[0])
        first *= factor
        second /= factor
