"""Whether a walk has a stationary law, from its drifts inside and along each axis."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from qtoeplitz import solve_quadratic
from qtoeplitz._base import EPS, Array
from qtoeplitz.finite._classes import closed_classes
from qtoeplitz.finite._elimination import phase_law

from .table import ROUNDING, RateTable, mean_step, total_rate

_AXES = ("horizontal", "vertical")


@dataclass(frozen=True)
class Stability:
    """The class of a walk or a chain, and the drifts that decide it."""

    kind: Literal["positive recurrent", "null recurrent", "transient", "undecided"]
    reason: str

    def __bool__(self) -> bool:
        """True if it is positive recurrent."""
        return self.kind == "positive recurrent"


class _Drift(NamedTuple):
    """The mean velocity along an axis, zero if within rounding, and whether anything moves at all."""

    value: float
    moves: bool


def _landing(table: RateTable, height: int) -> Array:
    """Row k is the law of where n first falls below the boundary from k above it, far along m."""
    c1 = table.boundary[1]
    steps = [(t, rate) for _, t, rate in table.interior if t]
    landing = np.zeros((height, c1))
    if min(steps)[0] == -1:
        landing[:, -1] = 1
        return landing
    # Long steps down: group the values of n into levels that no step can skip.
    size = max(abs(t) for t, _ in steps)
    strip = sum(rate * (np.eye(size, 3 * size, size + t) - np.eye(size, 3 * size, size)) for t, rate in steps)
    G = solve_quadratic(*np.hsplit(np.asarray(strip), 3)).G
    G = np.where(G > EPS, G, 0)
    rows, width = G, min(size, c1)
    for start in range(0, height, size):
        landing[start : start + size, -width:] = rows[: min(size, height - start), -width:]
        rows = rows @ G
    return landing


def _boundary_classes(table: RateTable, steps: list[Any], returns: bool) -> list[tuple[bool, Any]]:
    """Each closed class that n has on the boundary, far along m: whether it steps beyond, and its mean ``steps``."""
    c1 = table.boundary[1]
    if c1 == 1:
        return [(any(t for _, t, _ in table.cells[-1][0]), steps[0])]
    rates = np.zeros((c1, c1 + table.reach[1]))
    for n, cell in enumerate(table.cells[-1][:c1]):
        for _, t, rate in cell:
            rates[n, n + t] += rate
    censored, leaving = rates[:, :c1], rates[:, c1:]
    if returns:
        censored = censored + leaving @ _landing(table, leaving.shape[1])
    np.fill_diagonal(censored, 0)
    return [(bool(leaving[inside].any()), phase_law(censored, inside) @ steps) for inside in closed_classes(censored)]


def _drifts_along_first_axis(table: RateTable) -> list[_Drift]:
    """The drift in m for each positive recurrent class of the chain that n follows when m is large."""
    c1 = table.boundary[1]
    cells = table.cells[-1][:c1]
    (x, x_gross), (y, y_gross) = mean_step(table.interior, 0), mean_step(table.interior, 1)
    steps = [(*mean_step(cell, 0), *mean_step(cell, 1)) for cell in cells]
    drifts = []
    for escapes, (drift, gross, rise, rise_gross) in _boundary_classes(table, steps, y < 0):
        if escapes and y >= 0:
            continue
        # The mean step in n is zero, which gives the time spent beyond the boundary.
        beyond = rise / -y if escapes else 0.0
        if escapes:
            gross += x_gross * beyond + abs(x / y) * (rise_gross + y_gross * beyond)
        drift += x * beyond
        drifts.append(_Drift(drift / (1 + beyond) if abs(drift) > ROUNDING * gross else 0.0, gross > 0))
    return drifts


def classify(table: RateTable) -> Stability:
    """Fayolle, Malyshev and Menshikov's test, with each axis's chain solved in full."""
    unit = 2.0**-64 if table.totals.max() > 1e280 else 1.0  # the sums below must not overflow
    table = table.divided(lambda _: 1 / unit) if unit < 1 else table
    x, y = inside = mean_step(table.interior, 0)[0], mean_step(table.interior, 1)[0]
    reason = f"the drift inside is ({x / unit:.6g}, {y / unit:.6g})"
    if x == y == 0:
        return Stability("undecided", f"{reason}, the critical case, in which any tails are polynomial")
    along = [(_AXES[axis], drift) for axis in (0, 1) for drift in _drifts_along_first_axis(table.oriented(axis))]
    details = "".join(f", along the {name} axis it is {drift.value / unit:.6g}" for name, drift in along)
    if any(drift.value > 0 for _, drift in along):
        return Stability("transient", f"{reason}{details}, so the walk can escape along an axis")
    if min(inside) >= 0:
        axis = int(y == 0)
        diffuses = inside[axis] == 0 and any(step[axis] for step in table.interior)
        if diffuses and any(name == _AXES[1 - axis] for name, _ in along):
            return Stability("undecided", f"{reason}{details}: the walk is caught there, after an infinite mean time")
        return Stability("transient", f"{reason}, which leads away from both axes")
    for name, drift in along:
        if not drift.moves:
            return Stability("undecided", f"the walk can be caught anywhere on the {name} axis, and stop there")
        if drift.value == 0:
            return Stability("null recurrent", f"{reason}{details}: zero within rounding, the critical case")
    return Stability("positive recurrent", reason + details)


def has_zero_drift(table: RateTable) -> bool:
    """Whether the walk moves inside, but with no drift."""
    cell = table.interior
    return total_rate(cell) > 0 and mean_step(cell, 0)[0] == mean_step(cell, 1)[0] == 0
