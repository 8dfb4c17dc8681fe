"""A walk's table from a function of the state, which must stop changing at the boundary."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

from qtoeplitz import InvalidInputError, TooLargeError
from qtoeplitz._inputs import as_integer

from .._tracing import Region, Trace, Traced, at_least, bounds, branches, negated, settle_hashes
from .table import MAX_BOUNDARY, ROUNDING, Cell, RateTable, as_cell

#: Where the function uses the state for its value, it is read this far along each line, and on a square this wide.
_SCANNED, _SQUARE = 5000, 64
#: The lines of a thick boundary share this many states of that scan.
_BUDGET = 40_000
_MAX_PIECES = 200


def _same(first: Cell, second: Cell) -> bool:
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


def _scan(corner: tuple[int, int], axes: list[int], lines: int) -> Iterator[tuple[int, int]]:
    """States beyond a cell of the table: every one near it and along its edges, then ever fewer."""
    (m, n), length = corner, min(_SCANNED, _BUDGET // lines)
    offsets = [*range(length), *(int(length * 1.05**k) for k in range(150))]
    if len(axes) == 1:
        return ((m + k * (axes == [0]), n + k * (axes == [1])) for k in offsets)
    rays = ((m + k * a, n + k * b) for k in offsets for a, b in ((1, 0), (0, 1), (1, 1)))
    sparse = offsets[length::10]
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


def tabulate(rates: Callable[[int, int], Any], boundary: Any) -> RateTable:
    """Tabulate a rate function, and check by tracing that it stops changing at the boundary."""
    if not callable(rates):
        raise InvalidInputError(f"rates must be a function of (m, n), not {rates!r:.80}")
    if not (hasattr(boundary, "__len__") and len(boundary) == 2):
        raise InvalidInputError(f"boundary must be a pair (c0, c1), not {boundary!r:.80}")
    c0, c1 = (as_integer(c, "each part of boundary", 0) for c in boundary)
    if max(c0, c1) > MAX_BOUNDARY:
        raise TooLargeError(f"boundary=({c0}, {c1}) is thicker than the limit of {MAX_BOUNDARY}; use a Chain")

    def read(m: int, n: int) -> Cell:
        return as_cell(rates(m, n), f"rates({m}, {n})", m, n)

    cells = [[read(m, n) for n in range(c1 + 1)] for m in range(c0 + 1)]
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

        pieces, expected = list(branches(call, cell, 2, _MAX_PIECES)), cells[corner[0]][corner[1]]
        changes += [(m, n) for _, (m, n), _, _ in pieces if not _same(read(m, n), expected)]
        if any(piece.pinned for piece in pieces):
            regions, plain = None, rates(*corner)
            plain = dict(plain) if type(plain) is dict else None
            unlike = (state for state in _scan(corner, axes, len(corners)) if plain is None or rates(*state) != plain)
            changes += itertools.islice((state for state in unlike if not _same(read(*state), expected)), 1)
        elif regions is not None:
            regions += [piece.region for piece in pieces]
    if changes:
        m, n = min(changes, key=sum)
        raise InvalidInputError(
            f"the rates still change beyond boundary=({c0}, {c1}): those at ({m}, {n}) differ from those at "
            f"({min(m, c0)}, {min(n, c1)}); {_remedy((c0, c1), regions)}"
        )
    return RateTable.minimal(cells)
