"""From a function to a structure: which coordinates are counters, and from where on their rates settle.

Each integer has a *limit*, from which on its values count as one. The cells that can be reached under those
limits are traced. Whatever is found to change within a cell raises a limit, folds a diagonal or a period into
the phase, or marks a counter as one that never settles; then the search starts again.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction

from .._calls import MoveFunction
from .._listing import climb
from .._model import Diagonals, Fold, Signs, Values
from .._tracing import MAX_SLOPE, Place, Trace
from .cells import NO_STEP, Cell, Move, landings, passed_cuts, read_cell, traced_call
from .cycles import can_rise, invariants
from .extent import LARGE_SAMPLE, SAMPLE, Extent
from .layout import Layout, lay_out

#: The most cells of a chain with counters: about half a minute of tracing.
MAX_CELLS = 400_000
_MAX_ROUNDS = 120
_TOO_MANY = "takes too many values to list"
#: Up to this many cells, tracing them all is as quick as any test of whether that is needed.
_FEW_CELLS = 200
#: From this many on, long climbs are quicker than tracing. They find capacities that short ones miss.
_MANY_CELLS = 20_000
#: So many states are listed in less time than those climbs take.
_QUICK_LIST = 5000
#: How far out a coordinate is traced to see whether its rates ever settle. The multiple keeps its remainders.
_FAR = 720
#: Cells are followed this far below the least value that was seen.
_DEEPEST = 20_000
#: A buffer with this many values has more than the modes would need.
_LONG_BUFFER = 40
#: The longest period that is folded into the phase.
_MAX_PERIOD = 1000


class StructureSearch(Extent):
    """What is known of a chain's structure.

    Attributes
    ----------
    unsettled
        The coordinates that must be cut, each with a place in the function and a reason.
    """

    #: Whether the counters of a layout start at zero, as those of a law should.
    from_zero = True
    #: A sweep ends once so many cells have met a threshold. That grows each time, so the rounds stay few.
    _enough = 24

    #: With more cells than this, its rates are treated as if they never settled.
    most_cells = MAX_CELLS

    def __init__(self, moves: MoveFunction, start: Values, others: Sequence[Values] = ()) -> None:
        super().__init__(moves, start, others)
        self.fold, self.unsettled = Fold(), dict[int, tuple[Place, str]]()
        #: The highest value at which each coordinate was seen to meet a change, whatever the fold.
        self._thresholds: dict[int, int] = {}
        self.cells: dict[Values, Cell] = {}
        self._known: dict[tuple[Values, tuple[int, ...]], Cell | None] = {}
        #: How often each coordinate was taken as bounded: for being pinned, and for being unable to rise.
        self._strikes, self._raises = Counter[int](), Counter[int]()
        self._probed: set[int] = set()
        self._put_off, states = 0, self.sample
        self._guesses = {axis: limit for axis, limit in self.limits.items() if limit > 1}
        #: The coordinates that can fall for ever.
        self.falling = [k for k in moves.signed if not self.finite and climb(moves, states[:SAMPLE], k, -1).endless]
        self._signs = tuple(Signs((axis,), (1,)) for axis in self.falling)
        if self._signs:
            self.limits |= dict.fromkeys(self.falling, 1)
            self._refold(Fold(self._signs))

    def explore(self, cuts: Mapping[int, int] | None = None) -> Layout | None:
        """The layout, with some coordinates cut below these values.

        There is none if the chain is ``finite``, when its list is complete, or if further ones are ``unsettled``.
        """
        cuts = cuts or {}
        for axis in cuts:
            self.limits.pop(axis, None)
        for _ in range(_MAX_ROUNDS):
            if self.finite or set(self.unsettled) - set(cuts) or self._needs_no_table(cuts):
                return None
            # While the limits are too low, cells can lead below zero though no state does. So go deep only last.
            for depth in (0, _DEEPEST):
                failed = self._sweep(cuts, depth)
                if len(self.cells) > self.most_cells:
                    self.oversize = f"over {self.most_cells:,} phases and boundary states"
                    self.give_up(_TOO_MANY, list(self.limits))
                    return None
                refined = self._refine()
                if refined or not failed:
                    break
            if not (refined or (failed and self.give_up("may reach a state at which the function fails"))):
                layout = self._layout(cuts)
                if not self._untie(layout):
                    return layout
        self.give_up("meets too many thresholds")
        return None

    def _needs_no_table(self, cuts: Mapping[int, int]) -> bool:
        """Whether cheap means show that the chain is finite, unsettled or too large, before the cells are traced."""
        cells = math.prod(c + 1 for c in self.limits.values())
        is_costly, may_list = cells > _FEW_CELLS or len(self.limits) > 3, not (cuts or self.fold.steps)
        if may_list and cells > _MANY_CELLS and self.listed.grow(_QUICK_LIST):
            self.finite = True
            return True
        if may_list and cells > _MANY_CELLS and not self._looks_bounded:
            self._looks_bounded = not any(self.climb(axis).endless for axis in self.limits)
        is_bounded = is_costly and may_list and self._looks_bounded
        if cells > _FEW_CELLS and not is_bounded and self._is_pinned_far_out():
            return True
        if (found := self._is_too_large(cells) or (may_list and self._is_listed_whole(is_bounded))) and self.oversize:
            self.give_up(_TOO_MANY, list(self.limits))
        return found

    def _is_pinned_far_out(self) -> bool:
        """Mark the coordinates that can rise for ever, and are used for their values far out. Return if any is."""
        for axis in [] if self.fold.steps else self.limits.keys() - self._probed:
            self._probed.add(axis)
            state = max(self.sample, key=lambda state: state[axis] if type(state[axis]) is int else -math.inf)
            with suppress(Exception):
                cell = read_cell(self.moves, Fold(), (*state[:axis], state[axis] + _FAR, *state[axis + 1 :]), (axis,))
                place, reason = cell.pins.get(axis, (None, NO_STEP))
                if reason != NO_STEP and not (cell.lines or cell.periods) and self.climb(axis).endless:
                    self.give_up(reason, [axis], place)
        return bool(self.unsettled.keys() & self.limits.keys())

    def list_all(self) -> None:
        super().list_all()
        self.unsettled = {}

    def _sweep(self, cuts: Mapping[int, int], depth: int) -> bool:
        """Read every cell that can be reached. Return whether one failed, or lay over ``depth`` below all states."""
        limits, failed, self.cells = self.limits, False, {}
        floors = {axis: min(self.listed.span(axis)[0], 0) - depth for axis in limits}
        queue = [
            *dict.fromkeys(cell for s in self._starts() for cell in landings(Move(self.fold.fold(s), (), 0), limits))
        ]
        seen, changing = set(queue), 0
        for state in queue:
            key = state, tuple([axis for axis, limit in limits.items() if state[axis] == limit])
            if key not in self._known:
                try:
                    self._known[key] = read_cell(self.moves, self.fold, *key)
                except Exception:  # it may be a state that the chain cannot reach
                    self._known[key] = None
            cell = self._known[key]
            if cell is None or any(type(state[axis]) is int and state[axis] < floor for axis, floor in floors.items()):
                failed = True
                continue
            self.cells[state] = cell
            # A threshold raises a limit, and all the tails are then read again. So a few phases may speak for all.
            changing += bool(cell.lines) and all(max(line[:-1]) <= 0 for line in cell.lines)
            if changing > self._enough:
                self._enough += self._enough // 2
                break
            for move in cell.moves:
                for following in landings(move, limits) if not (cuts and passed_cuts(move.target, cuts)) else ():
                    if following not in seen:
                        seen.add(following)
                        queue.append(following)
            if len(queue) > LARGE_SAMPLE:
                self._check_labels(map(self.fold.unfold, queue))
            if len(self.cells) > self.most_cells:
                break
        return failed

    def _starts(self) -> list[Values]:
        """A state in each cell from which the search starts."""
        return [self.start]

    def tails(self) -> list[int]:
        """The coordinates whose tails are reached."""
        return sorted({axis for cell in self.cells.values() for axis in cell.tails})

    def give_up(self, reason: str, axes: list[int] | None = None, place: Place | None = None) -> bool:
        """Mark coordinates as unsettled: by default all that reach their tails. Folded ones go together."""
        marked = set((self.tails() or self.limits) if axes is None else axes)
        if marked & self.fold.axes:
            marked |= self.fold.axes
            self._refold(Fold())
        for axis in marked:
            self.unsettled.setdefault(axis, (place or ("", 0), reason))
        return True

    def farthest_change(self, axis: int) -> int:
        """A value of a coordinate beyond which no change was seen. In a fold, any of the limits may bear on it."""
        limit = self.limits.get(axis, 0)
        if axis in self.fold.axes:
            scale = math.prod(step.speeds[step.axes.index(axis)] for step in self.fold.steps if axis in step.axes)
            limit = scale * sum(self.limits[other] for other in self.fold.axes)
        return max(self._thresholds.get(axis, 0), limit)

    def _refold(self, fold: Fold) -> None:
        axes = fold.axes | self.fold.axes
        self._thresholds |= {axis: self.farthest_change(axis) for axis in axes}
        self.limits |= dict.fromkeys(axes, 1)
        self.fold, self._known = fold, {}

    def _refine(self) -> bool:
        """Act on what changes within a cell. Return whether anything did."""
        raised: dict[int, int] = {}
        slanted = None
        for state, cell in self.cells.items():
            for line, place in cell.lines.items():
                slopes = {axis: slope for axis, slope in zip(cell.tails, line, strict=False) if slope}
                if max(line[:-1]) > 0:
                    slanted = slanted or (state, list(slopes), place)
                    continue
                room = line[-1] + sum(slope * state[axis] for axis, slope in slopes.items())
                raised |= {
                    axis: max(raised.get(axis, 0), state[axis] + room // -slope + 1) for axis, slope in slopes.items()
                }
        pins = {axis: why for cell in self.cells.values() for axis, why in cell.pins.items()}
        # A diagonal may only seem one until a bound is known. But beside a real one the limits would rise for ever.
        self._put_off += slanted is not None
        # Coordinates that change places, as in a sorted state, do make steps once their diagonal is folded.
        if slanted and (self._put_off > 2 or not (raised or any(why != NO_STEP for _, why in pins.values()))):
            state, axes, place = slanted
            if any(axis in pins and not self.climb(axis).endless and self._bound(axis) for axis in axes):
                return True
            if len(self.tails()) > 2 and pins and self._changes_on_diagonal(state):  # folds of so many are costly
                place, reason = next(iter(pins.values()))
                return self.give_up(reason, None, place)
            return self._fold_diagonals(state) or self.give_up(
                "meets a line that no one diagonal explains", axes, place
            )
        self.limits |= raised
        for axis, (place, reason) in () if raised else pins.items():
            period = math.lcm(*(cell.periods.get(axis, 1) for cell in self.cells.values()))
            if not (self._fold_period(axis, period) or self._bound(axis)):
                self.give_up(reason, [axis], place)
        return bool(raised or pins) or self._raise_bounded() or self._lower_guesses() or self._pass_tops()

    def _changes_on_diagonal(self, state: Values) -> bool:
        """Whether the rates still change far out, where all the counters have risen alike from a cell."""
        point, tails = self.fold.unfold(state), [axis for axis in self.tails() if self.climb(axis).endless]
        with suppress(Exception):
            near, far = (
                [rate for _, rate in self.moves(tuple(x + rise if k in tails else x for k, x in enumerate(point)))]
                for rise in (_FAR**2, 2 * _FAR**2)
            )
            return len(tails) == len(self.tails()) and near != far
        return False

    def _pass_tops(self) -> bool:
        """Put the limit of each falling counter above its largest value, if it has one."""
        tops = {axis: self.climb(axis).state[axis] for axis in self.falling if not self.climb(axis).endless}
        raised = {axis: top + 1 for axis, top in tops.items() if top == self.limits.get(axis)}
        self.limits |= raised
        return bool(raised)

    def _lower_guesses(self) -> bool:
        """Start again from 1 with each counter that the first states made look bounded."""
        wrong = [axis for axis in self.tails() if self._guesses.pop(axis, None) == self.limits[axis]]
        self.limits |= dict.fromkeys(wrong, 1)
        return bool(wrong)

    def _bound(self, axis: int) -> bool:
        """Put a coordinate's limit above its largest value, if it seems to have one."""
        self._strikes[axis] += 1
        if axis in self.fold.axes or self._strikes[axis] > 3 or self.climb(axis).endless:
            return False
        self.limits[axis] = max(self.climb(axis).state[axis] + 1, 2 * self.limits[axis])
        return True

    def _raise_bounded(self, axes: list[int] | None = None) -> bool:
        """Raise the limit of each coordinate that reaches its tail but cannot go on rising there."""
        changed = False
        for axis in self.tails() if axes is None else axes:
            if not can_rise(self.cells, self.limits, axis):
                tops = [
                    x for cell in self.cells.values() for move in cell.moves if isinstance(x := move.target[axis], int)
                ]
                top = max(*tops, self.fold.fold(self.start)[axis], self.limits[axis])
                self._raises[axis] += 1
                self.limits[axis], changed = top + 2 ** (self._raises[axis] - 1), True
        return changed

    def _fold_period(self, axis: int, period: int) -> bool:
        folded = sum(step.axes == (axis,) for step in self.fold.steps)
        if not 1 < period <= _MAX_PERIOD or folded > 2:
            return False
        self._refold(Fold((*self.fold.steps, Diagonals((axis,), (period,)))))
        return True

    def _fold_diagonals(self, state: Values) -> bool:
        """Fold along the diagonals that the function itself meets at this state. Return whether that is news."""
        point, ratios = self.fold.unfold(state), []
        axes = tuple(sorted({*self.cells[state].tails, *self.fold.axes}))
        trace = Trace(len(axes))
        with suppress(Exception):
            traced_call(trace, self.moves, Fold(), point, axes)
        for line in trace.constraints:
            pair = [(axis, slope) for axis, slope in zip(axes, line, strict=False) if slope]
            if len(pair) == 2 and pair[0][1] * pair[1][1] < 0:
                ratios.append((pair[0][0], pair[1][0], Fraction(-pair[0][1], pair[1][1])))
        return self._fold_along(ratios)

    def _fold_along(self, ratios: list[tuple[int, int, Fraction]]) -> bool:
        """Join coordinates in one diagonal, along which the second of each pair moves so many times as fast."""
        old = next((step for step in self.fold.steps if len(step.axes) > 1), None)
        speeds = {axis: Fraction(speed) for axis, speed in zip(*old, strict=True)} if old else {}
        for first, second, ratio in ratios * 2:
            speeds = speeds or {first: Fraction(1)}
            if first in speeds:
                speeds.setdefault(second, speeds[first] * ratio)
            elif second in speeds:
                speeds[first] = speeds[second] / ratio
        if len(speeds) <= (len(old.axes) if old else 1):
            return False
        axes, scale = tuple(sorted(speeds)), math.lcm(*(speed.denominator for speed in speeds.values()))
        new = Diagonals(axes, tuple(int(speeds[axis] * scale) for axis in axes))
        if max(new.speeds) > MAX_SLOPE or {*axes} & {*self.falling}:
            return False
        self._refold(Fold((*self._signs, new)))
        return True

    def _untie(self, layout: Layout) -> bool:
        """Deal with counters that keep a sum, a difference or a remainder for ever. Return whether there were such.

        Their cells hold states that the chain cannot reach, and that would be closed classes of their own.
        """
        table, axes = layout.table, layout.frame.axes
        if any(not isinstance(state[axis], int) for state in self.cells for axis in axes):
            return self.give_up("is a label at times")
        if not axes:
            return False
        periods, weights = invariants(table)
        if weights is None:
            return any([self._fold_period(axis, period) for axis, period in zip(axes, periods, strict=True)])  # noqa: C419
        tied = {axis: weight for axis, weight in zip(axes, weights, strict=True) if abs(weight) > 1e-9}
        if min(tied.values()) > 0 and not set(tied) & self.fold.axes:
            total = max(sum(w * state[axis] for axis, w in tied.items()) for state in self.sample[:SAMPLE])
            self.limits |= {axis: max(int(total / w) + 2, 2 * self.limits[axis]) for axis, w in tied.items()}
            return True
        (first, a), (second, b), *rest = [*tied.items(), (0, 0)][: max(len(tied), 2)]
        ratio = Fraction(-a / (b or 1)).limit_denominator(MAX_SLOPE)
        return (not rest and ratio > 0 and self._fold_along([(first, second, ratio)])) or self.give_up(
            "is tied to another", list(tied)
        )

    def _layout(self, cuts: Mapping[int, int], bounded: int | None = None) -> Layout:
        tops = {axis: self.limits[axis] for axis in self.tails()}
        if bounded is not None:
            tops[bounded] = max(state[bounded] for state in self.cells) + 1
        return lay_out(self.moves.names, self.fold, self.cells, tops, self.start, cuts, self.from_zero)

    def with_long_buffer(self) -> Layout | None:
        """The layout in which the longest bounded integer is a counter too, if it is long enough to gain by that."""
        tails, sizes = self.tails(), {}
        for axis in self.limits.keys() - tails:
            if all(isinstance(state[axis], int) for state in self.cells):
                sizes[axis] = len({state[axis] for state in self.cells})
        return (
            self._layout({}, max(sizes, key=sizes.__getitem__))
            if max(sizes.values(), default=0) >= _LONG_BUFFER
            else None
        )
