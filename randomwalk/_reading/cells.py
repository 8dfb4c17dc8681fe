"""One cell of a chain: a state in which some integers stand for all their larger values too."""

import itertools
import traceback
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from .._calls import MoveFunction, normal
from .._model import Fold, Values
from .._tracing import Constraint, Place, Trace, Traced, at_least, branches, checkpoints, value_of

#: The reason for pinning a coordinate that neither moves by a constant step nor is reset to a constant.
NO_STEP = "makes a move that is no step or reset"
#: A cell is compared with itself on at most so many sides of its comparisons.
_MAX_PIECES = 60


class Move(NamedTuple):
    """From the cell's first state it leads to ``target``. The coordinates ``moving`` go along with the source's."""

    target: Values
    moving: tuple[int, ...]
    rate: float


class Cell(NamedTuple):
    """The moves of a cell, and what keeps them from being those of all its states.

    ``lines`` are comparisons that change within it, on its ``tails``. ``pins`` are coordinates used for their
    values, each with a place and a reason, and ``periods`` what they were divided by.
    """

    tails: tuple[int, ...]
    moves: list[Move]
    lines: dict[Constraint, Place]
    pins: dict[int, tuple[Place, str]]
    periods: dict[int, int]


def traced_call(
    trace: Trace, moves: MoveFunction, fold: Fold, state: Values, tails: tuple[int, ...]
) -> list[tuple[Values, float]]:
    """The moves from a folded state, whose coordinates ``tails`` are traced."""
    point = list(state)
    for k, axis in enumerate(tails):
        point[axis] = trace.variable(k, state[axis])
    unfolded = fold.unfold(tuple(point))
    fold.fold(unfolded)  # the cell itself must lie on one side of the diagonals
    return [(fold.fold(target), rate) for target, rate in moves.traced(trace, unfolded)]


def _holds_traced(label: Any) -> bool:
    return type(label) is Traced or (isinstance(label, tuple | frozenset) and any(map(_holds_traced, label)))


def _lines(trace: Trace) -> dict[Constraint, Place]:
    """The comparisons that come out otherwise further out."""
    return {line: place for line, place in trace.constraints.items() if min(line[:-1]) < 0}


def _failing_line(error: Exception, function: Place) -> Place:
    """The last line in the function's file that an exception has passed."""
    own = [line for frame, line in traceback.walk_tb(error.__traceback__) if frame.f_code.co_filename == function[0]]
    return (function[0], own[-1]) if own else function


def _holds_at(
    point: Values, moves: MoveFunction, fold: Fold, state: Values, tails: tuple[int, ...], found: list[Move]
) -> bool:
    """Whether a plain call gives the moves of a cell, with its ``tails`` at these values."""
    shifts = {axis: x - state[axis] for axis, x in zip(tails, point, strict=True)}

    def shifted(values: Values, axes: tuple[int, ...]) -> Values:
        return fold.unfold(tuple(x + shifts[axis] if axis in axes else x for axis, x in enumerate(values)))

    with suppress(Exception):
        return moves(shifted(state, tails)) == [(shifted(target, moving), rate) for target, moving, rate in found]
    return False


def read_cell(moves: MoveFunction, fold: Fold, state: Values, tails: tuple[int, ...]) -> Cell:
    """The moves of a cell. A comparison that changes within it is left out if they are the same on both sides."""
    cell = traced_cell(moves, fold, state, tails, Trace(len(tails)))

    def is_same(trace: Trace, point: Values) -> bool:
        moved = tuple(point[tails.index(axis)] if axis in tails else x for axis, x in enumerate(state))
        other = traced_cell(moves, fold, moved, tails, trace)
        is_alike = not other.pins and [move.moving for move in other.moves] == [move.moving for move in cell.moves]
        return is_alike and _holds_at(point, moves, fold, state, tails, cell.moves)

    if cell.lines and cell.moves and not cell.pins:  # with no move, a comparison may be the edge of a passage's set
        region = tuple(at_least(k, len(tails), state[axis]) for k, axis in enumerate(tails))
        pieces = enumerate(branches(is_same, region, len(tails)))
        if all(piece.result and not piece.pinned and k < _MAX_PIECES for k, piece in pieces):
            return cell._replace(lines={})
    return cell


def traced_cell(moves: MoveFunction, fold: Fold, state: Values, tails: tuple[int, ...], trace: Trace) -> Cell:
    """Trace a cell at its first state, and check the trace against a call with plain numbers."""
    plain = [(fold.fold(normal(target)), rate) for target, rate in moves(fold.unfold(state))]
    fixed = [Move(target, (), rate) for target, rate in plain]
    if not tails:
        return Cell(tails, fixed, {}, {}, {})
    try:
        found = traced_call(trace, moves, fold, state, tails)
    except Exception as error:
        # The comparisons so far may show that only small values go there, as in binom.pmf(k, min(n, 4), p).
        why = _failing_line(error, moves.place), "goes where only a plain integer can"
        return Cell(tails, fixed, _lines(trace), dict.fromkeys(tails, why), {})
    pins = {tails[k]: (place, "is used for its value") for k, place in trace.pins.items()}
    result = []
    for target, rate in found:
        moving = []
        for axis, x in enumerate(target):
            if type(x) is Traced:
                form = x.form()
                if axis in tails and form and form[:-1] == [int(k == axis) for k in tails] and not form[-1] % 1:
                    moving.append(axis)
                else:
                    pins |= {tails[k]: (x.place if x.place[1] else moves.place, NO_STEP) for k in x.axes()}
            elif type(x) is not int and _holds_traced(x):
                pins |= dict.fromkeys(tails, (moves.place, "becomes part of a label"))
        result.append(Move(normal(map(value_of, target)), tuple(moving), rate))
    if not pins and [(move.target, move.rate) for move in result] != plain:
        pins = dict.fromkeys(tails, (moves.place, "is treated otherwise when it is traced"))
    if not pins and not all(
        _holds_at(point, moves, fold, state, tails, result) for point in checkpoints(trace, [state[k] for k in tails])
    ):
        pins = dict.fromkeys(tails, (moves.place, "is looked up in a dict or a set"))
    periods = {tails[k]: period for k, period in trace.periods.items()}
    if pins and len(result) == len(plain):
        result = [Move(target, move.moving, rate) for (target, rate), move in zip(plain, result, strict=True)]
    return Cell(tails, result if len(result) == len(plain) else fixed, _lines(trace), pins, periods)


def landings(move: Move, limits: Mapping[int, int]) -> Iterator[Values]:
    """The cells in which a move can end."""
    target = list(move.target)
    for axis, limit in limits.items():
        if isinstance(target[axis], int) and target[axis] >= limit:
            target[axis] = limit
    falling = [axis for axis in move.moving if target[axis] < limits[axis]]
    for values in itertools.product(*(range(target[axis], limits[axis] + 1) for axis in falling)):
        for axis, value in zip(falling, values, strict=True):
            target[axis] = value
        yield tuple(target)


def passed_cuts(state: Values, cuts: Mapping[int, int]) -> list[int]:
    """The cuts that a state lies beyond."""
    return [axis for axis, size in cuts.items() if isinstance(state[axis], int) and state[axis] >= size]
