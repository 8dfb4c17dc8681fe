"""A walk's table from its steps, or from a function of the state that stops changing at the boundary."""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from qtoeplitz import InvalidInputError, TooLargeError
from qtoeplitz._inputs import as_integer, as_number

from .._model import ROUNDING, Steps
from .._tracing import Region, Trace, Traced, at_least, bounds, branches, negated, settle_hashes

#: Where tracing cannot follow the function, it is called at so many states along each line, and on a square this wide.
_SCANNED, _SQUARE = 5000, 64
#: The lines of a thick boundary share this many calls.
_SCANNED_IN_ALL = 40_000
#: Beyond those, it is called at these multiples of the distance. Few are far out, where exact powers are slow.
_FURTHER = (*(1.05**k for k in range(50)), *(11.5 * 2**k for k in range(8)))
#: The function must work this far past the boundary. Further out its tables may end and its powers overflow.
_DEFINED = 1000
#: The longest step, and the thickest boundary along either axis.
MAX_STEP, MAX_BOUNDARY = 1000, 250


def as_steps(rates: Any, where: str, m: int, n: int) -> Steps:
    """Validate the steps out of state (m, n), which messages call ``where``."""
    cell: dict[tuple[int, int], float] = {}
    for step, value in rates.items() if isinstance(rates, Mapping) else _as_pairs(rates, where):
        s, t = step if type(step) is tuple and len(step) == 2 else _as_step(step, where)
        if not (type(s) is type(t) is int):  # the full checks are slow
            s, t = _as_step(step, where)
        plain = isinstance(value, float | int) and abs(value) < 1e300
        rate = float(value) if plain else as_number(value, f"the rate of step {step} of {where}")
        if (s, t) == (0, 0) or rate == 0:
            continue
        if rate < 0:
            raise InvalidInputError(f"step {step} of {where} has the negative rate {rate:g}")
        if m + s < 0 or n + t < 0:
            remedy = "remove it" if min(s, t) == -1 else "give the nearer states their rates by Walk.from_function"
            raise InvalidInputError(f"step {step} of {where} leaves the quadrant from ({m}, {n}); {remedy}")
        if max(abs(s), abs(t)) > MAX_STEP:
            raise TooLargeError(f"step {step} of {where} is longer than the limit of {MAX_STEP:,}")
        cell[s, t] = cell.get((s, t), 0) + rate
    if not math.isfinite(sum(cell.values())):
        raise InvalidInputError(f"the rates of {where} overflow when added; use another unit of time")
    return tuple(sorted([(s, t, rate) for (s, t), rate in cell.items()]))


def _as_pairs(rates: Any, where: str) -> list[Any]:
    """The steps and rates of a labelled series, or of a list of [step, rate] pairs."""
    if hasattr(rates, "items"):
        return list(rates.items())
    pairs = list(rates) if isinstance(rates, Iterable) and not isinstance(rates, str) else [None]
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise InvalidInputError(
            f"{where} must be a dict of steps and rates, such as {{(1, 0): 0.5}}, or a list of such pairs, "
            f"not {rates!r:.80}"
        )
    return pairs


def _as_step(step: Any, where: str) -> tuple[int, int]:
    """A step from a pair, or from the text that a pair becomes as the key of a JSON object."""
    if isinstance(step, str) and (found := re.fullmatch(r"[(\[ ]*([+-]?\d+) *, *([+-]?\d+)[)\] ]*", step)):
        return int(found[1]), int(found[2])
    if not (isinstance(step, tuple | list | np.ndarray) and np.shape(np.array(step, object)) == (2,)):
        raise InvalidInputError(f"a step of {where} must be a pair (in m, in n), not {step!r:.80}")
    s, t = (as_integer(part, f"each part of step {step} of {where}") for part in step)
    return s, t


def _same(first: Steps, second: Steps) -> bool:
    return len(first) == len(second) and all(
        a[:2] == b[:2] and math.isclose(a[2], b[2], rel_tol=ROUNDING) for a, b in zip(first, second, strict=True)
    )


def _trace(rates: Callable[[Any, Any], Any], trace: Trace, state: list[Any]) -> None:
    """Call the function with traced numbers, and pin those that end up in a step or a rate."""
    result = rates(*state)
    pairs = list(result.items() if hasattr(result, "items") else result)
    settle_hashes(trace, result, [step for step, _ in pairs])
    for number in (x for step, rate in pairs for x in (*step, rate) if type(x) is Traced):
        trace.pin(number, number.place)
    trace.pins |= dict.fromkeys(trace.guessed, ("", 0))  # the scan then checks them


def _scan(corner: tuple[int, int], axes: list[int], lines: int) -> Iterator[tuple[int, int]]:
    """States beyond a cell of the table: every one near it and along its edges, then ever fewer."""
    (m, n), length = corner, min(_SCANNED, _SCANNED_IN_ALL // lines)
    offsets = [*range(length), *(int(length * factor) for factor in _FURTHER)]
    if len(axes) == 1:
        return ((m + k * (axes == [0]), n + k * (axes == [1])) for k in offsets)
    rays = ((m + k * a, n + k * b) for k in offsets for a, b in ((1, 0), (0, 1), (1, 1)))
    sparse = offsets[length::8]
    grids = (itertools.product(values, repeat=2) for values in (range(_SQUARE), sparse))
    return itertools.chain(rays, ((m + i, n + j) for grid in grids for i, j in grid))


def _remedy(boundary: tuple[int, int], regions: list[Region] | None) -> str:
    """What to do about changes, given all the pieces if tracing has found them."""
    chain = "write the model as a Chain, which needs no boundary"
    if regions is None:
        return f"enlarge the boundary if they stop changing within {MAX_BOUNDARY} of both axes, or else {chain}"
    sides = [bounds(region, 2) for region in regions]
    needed = [max(c, *(low[axis] for low, _, _ in sides)) for axis, c in enumerate(boundary)]
    for line in (line for _, _, slanted in sides for line in slanted):
        if line[0] * line[1] < 0:
            return f"they change along a diagonal, so no boundary will do; {chain}"
        needed = [max(c, abs(line[2]) // abs(slope) + 1) for c, slope in zip(needed, line, strict=False)]
    if max(needed) > MAX_BOUNDARY:
        return f"they change as far out as {max(needed):,}, past the limit of {MAX_BOUNDARY} on a boundary; {chain}"
    return f"enlarge the boundary, to {tuple(needed)} at least"


def tabulate(rates: Callable[[int, int], Any], boundary: Any) -> list[list[Steps]]:
    """The steps of a rate function by cell, with a check by tracing that it stops changing at the boundary."""
    if not callable(rates):
        raise InvalidInputError(f"rates must be a function of (m, n), not {rates!r:.80}")
    if not (hasattr(boundary, "__len__") and len(boundary) == 2):
        raise InvalidInputError(f"boundary must be a pair (c0, c1), not {boundary!r:.80}")
    c0, c1 = (as_integer(c, "each part of boundary", 0) for c in boundary)
    if max(c0, c1) > MAX_BOUNDARY:
        raise TooLargeError(f"boundary=({c0}, {c1}) is thicker than the limit of {MAX_BOUNDARY}; use a Chain")

    cells = [[as_steps(rates(m, n), f"rates({m}, {n})", m, n) for n in range(c1 + 1)] for m in range(c0 + 1)]

    def differs(m: int, n: int, usual: dict[Any, Any] | None = None) -> bool:
        """Whether a state's steps differ from its cell's. A result equal to ``usual`` needs no parsing."""
        far = max(m - c0, n - c1) > _DEFINED
        try:
            found = rates(m, n)
            if usual is not None and found == usual:
                return False
            found = _as_pairs(found, f"rates({m}, {n})")
            if far and not all(math.isfinite(rate) for _, rate in found):
                return False
        except Exception:
            if far:
                return False
            raise
        return not _same(as_steps(found, f"rates({m}, {n})", m, n), cells[min(m, c0)][min(n, c1)])

    corners = [(m, c1) for m in range(c0)] + [(c0, n) for n in range(c1 + 1)]
    changes: list[tuple[int, int]] = []
    regions: list[Region] | None = []
    for corner in corners:
        axes = [axis for axis, c in enumerate((c0, c1)) if corner[axis] == c]
        cell = (
            *(at_least(axis, 2, corner[axis]) for axis in (0, 1)),
            *(negated(at_least(axis, 2, corner[axis] + 1)) for axis in {0, 1} - {*axes}),
        )

        def call(trace: Trace, point: tuple[int, ...], axes: list[int] = axes) -> None:
            _trace(rates, trace, [trace.variable(axis, x) if axis in axes else x for axis, x in enumerate(point)])

        pieces = list(branches(call, cell, 2))
        changes += [(m, n) for _, (m, n), _, _ in pieces if differs(m, n)]
        if any(piece.pinned for piece in pieces):
            regions, usual = None, rates(*corner)
            usual = dict(usual) if type(usual) is dict else None
            changes += itertools.islice((s for s in _scan(corner, axes, len(corners)) if differs(*s, usual)), 1)
        elif regions is not None:
            regions += [piece.region for piece in pieces]
    if changes:
        m, n = min(changes, key=sum)
        raise InvalidInputError(
            f"the rates still change beyond boundary=({c0}, {c1}): those at ({m}, {n}) differ from those at "
            f"({min(m, c0)}, {min(n, c1)}); {_remedy((c0, c1), regions)}"
        )
    return cells
