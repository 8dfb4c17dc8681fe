"""The law by simulation, for a chain that no other method can take.

Some hundreds of independent runs go on side by side. Each forgets its first quarter. They go on until each has been
long enough to forget its start, which shows in how little their means differ, from each other and from those of an
earlier part; and until the means meet the tolerance.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from qtoeplitz import ConvergenceError, UnstableError
from qtoeplitz._base import Array

from .._budget import SECOND, Budget, report
from .._calls import MoveFunction, MoveReader, StateIndex, is_label
from .._laws import SampleSource
from .._listing import Decoded, ListedFrame, require_floor
from .._model import Frame, Values
from .._reading import several_classes
from .._sums import Source
from .problem import Problem
from .solver import Solver

#: The least and the most runs. Each is to be worth at least so many independent draws, and usually the last number.
_FEWEST, _MOST, _LEAST_DRAWS, _DRAWS = 64, 1024, 10, 40
#: The early and the late part of the runs agree if their means are within so many standard errors.
_AGREE = 4
#: Runs move in blocks of so many steps, and are first judged after so many blocks.
_BLOCK, _FIRST = 128, 8
#: The moves of states are remembered until there are so many. A sample holds at most so many coordinates.
_REMEMBERED, _MAX_SAMPLE = 6 * 10**6, 3 * 10**7
#: The work of one step of all runs, of one coordinate of one run in it, and of one coordinate of a move that is read.
_STEP_WORK, _RUN_WORK, _MOVE_WORK = 1e-4 * SECOND, 5e-8 * SECOND, 5e-8 * SECOND
#: A coordinate that grows in step with the runs is moved out this far, to see whether it would go on.
_FAR = 720_000


class _Moves:
    """The moves out of the states that runs have been in. Each state's share of [0, 1) is split among them."""

    def __init__(self, reader: MoveReader) -> None:
        self.reader, self.work = reader, 0.0
        self.forget()

    def forget(self) -> None:
        count = self.reader.moves.count
        self.states, self._changes, self.size = StateIndex(count), StateIndex(count), 0
        #: The mean time in each state, and the states that have no move.
        self.holding, self.absorbing = np.empty(1024), list[int]()
        self._ends, self._kinds = np.empty(1024), np.empty(1024, np.int32)

    def _read(self, first: int) -> None:
        rows, before = self.states.rows[first:], self.reader.work
        (source, target, rate), _ = self.reader.read(rows)
        self.work += (self.reader.work - before) * 1e-6 * SECOND + _MOVE_WORK * (target.size + 30 * len(rate))
        changes = target - rows[source]
        is_move = changes.any(axis=1)
        stuck = np.flatnonzero(np.bincount(source[is_move], minlength=len(rows)) == 0)
        self.absorbing += (first + stuck).tolist()
        order = np.argsort(source := np.append(source[is_move], stuck), kind="stable")
        source, rate = source[order], np.append(rate[is_move], np.ones(len(stuck)))[order]
        totals = np.bincount(source, rate)
        ends = np.minimum((rate / totals[source]).cumsum(), source + 1)
        ends[np.append(np.diff(source), 1) > 0] = np.arange(len(rows)) + 1
        self.holding = _placed(self.holding, first, 1 / totals)
        self._ends = _placed(self._ends, self.size, first + np.maximum(ends, source))
        self._kinds = _placed(
            self._kinds, self.size, self._changes.add(np.vstack([changes[is_move], 0 * rows[stuck]])[order])
        )
        self.size += len(source)

    def step(self, rows: Array, uniforms: Array) -> tuple[Array, Array]:
        """The numbers of some states, and the states after one move from each."""
        known, numbers = self.states.size, self.states.add(rows)
        if self.states.size > known:
            self._read(known)
        self.work += _STEP_WORK + _RUN_WORK * (rows.size + 5 * len(rows))
        moves = self._ends[: self.size].searchsorted(numbers + uniforms * (1 - 1e-9), "right")
        return numbers, rows + self._changes.rows[self._kinds[moves]]


def _placed(array: Array, start: int, values: Array) -> Array:
    """An array with some values from a position on. It is longer if it has to be."""
    if start + len(values) > len(array):
        array = np.concatenate([array, np.empty(len(array) + len(values), array.dtype)])
    array[start : start + len(values)] = values
    return array


class _Visits(NamedTuple):
    """Some visits. One is kept if its ``priority``, the mean stay divided by a uniform number, is high enough.

    Then it stands for the larger of its stay and that threshold (Duffield, Lund and Thorup 2007).
    """

    rows: Array
    run: Array
    block: Array
    stay: Array
    priority: Array

    def take(self, which: Array) -> "_Visits":
        return _Visits(*(column[which] for column in self))


class _Runs:
    """Runs from some states, and a sample of at most so many of their visits."""

    def __init__(self, moves: _Moves, rows: Array, most: int) -> None:
        self.moves, self.rows, self.most, self.blocks = moves, rows, most, 0
        self._rng, self._visits, self._threshold = np.random.default_rng(0), list[_Visits](), 0.0
        self._floors = np.minimum(rows[0], 0)
        #: The state with no move that a run has come to, if any has.
        self.end: Values = ()
        self._floors[[*moves.reader.moves.signed]] = -(2**62)

    def go_on(self, blocks: int) -> None:
        """Run until there are so many blocks."""
        moves, count = self.moves, len(self.rows)
        while self.blocks < blocks:
            if moves.size > _REMEMBERED:
                moves.forget()
            numbers = np.empty((_BLOCK, count), int)
            for k, uniforms in enumerate(self._rng.random(numbers.shape)):
                numbers[k], self.rows = moves.step(self.rows, uniforms)
            self._check(numbers)
            stays = moves.holding[numbers]
            _, run = kept = np.nonzero((priorities := stays / (1 - self._rng.random(numbers.shape))) > self._threshold)
            own = moves.states.rows[numbers[kept]], run, np.full(len(run), self.blocks), stays[kept], priorities[kept]
            self._visits.append(_Visits(*own))
            self.blocks += 1
            if sum(len(visits.run) for visits in self._visits) > 1.3 * self.most:
                self._thin(blocks // 8)

    def _check(self, numbers: Array) -> None:
        """Refuse a counter that has no floor, and runs that end in different states."""
        moves, coding = self.moves.reader.moves, self.moves.reader.coding
        for run, axis in np.argwhere((self.rows < self._floors) & ~is_label(self.rows))[:1].tolist():
            path = np.vstack([self.moves.states.rows[numbers[:, run]], self.rows[run]])
            k = max(int(np.argmax(path[:, axis] == self.rows[run, axis])), 1)
            require_floor(moves, axis, *coding.decode(path[k - 1 : k + 1]))
            self._floors[axis] = -(2**62)
        for state in coding.decode(self.moves.states.rows[self.moves.absorbing]):
            if state != (self.end or state):
                raise several_classes(moves, self.end, state)
            self.end = state

    def _thin(self, first: int) -> _Visits:
        visits = _Visits(*map(np.concatenate, zip(*self._visits, strict=True)))
        visits = visits.take(visits.block >= first)
        if len(visits.run) > self.most:
            self._threshold = float(np.partition(visits.priority, -self.most - 1)[-self.most - 1])
            visits = visits.take(visits.priority > self._threshold)
        self._visits = [visits]
        return visits

    def samples(self) -> tuple[_Visits, _Visits]:
        """The visits in the second eighth of the runs, and those after it, each with the time that it stands for."""
        visits = self._thin(self.blocks // 8)
        visits, is_early = (
            visits._replace(stay=np.maximum(visits.stay, self._threshold)),
            visits.block < self.blocks // 4,
        )
        return visits.take(is_early), visits.take(~is_early)


def _draws(early: _Visits, late: _Visits, runs: int) -> Array:
    """For each coordinate, how many independent draws a run is worth: the variance over that of the runs' means.

    That is 0 if the early visits still differ from the late ones, as all runs may be on their way from the start.
    """
    totals, found = np.bincount(late.run, late.stay, runs), np.full(late.rows.shape[1], math.inf)
    for k, columns in enumerate(zip(early.rows.T, late.rows.T, strict=True)):
        features = [[1.0 * column for column in columns]]
        if is_label(np.concatenate(columns).min()):
            codes, counts = np.unique(columns[1][:: 1 + len(late.run) // 5000], return_counts=True)
            common = codes[np.argsort(-counts, kind="stable")[:3]]
            features = [[1.0 * (column == code) for column in columns] for code in common]
        for before, after in features:
            mean = after[0] + (after - after[0]) @ late.stay / totals.sum()
            shifts = np.bincount(early.run, (before - mean) * early.stay, runs) / max(early.stay.sum(), 1e-300)
            misses = np.bincount(late.run, (after - mean) * late.stay, runs)
            if abs(shifts.sum()) > _AGREE * math.sqrt(runs) * (shifts - misses / totals.sum()).std():
                found[k] = 0
            elif spread := misses**2 @ (1 / np.maximum(totals, 1e-300)):
                found[k] = min(found[k], (after - mean) ** 2 @ late.stay / spread)
    return found


def _require_no_escape(runs: _Runs, growing: Array) -> None:
    """Refuse a chain in which some coordinates go on growing when they are far out."""
    drifts = np.zeros(1)
    with suppress(Exception):  # those states may be out of reach
        far = _Runs(_Moves(runs.moves.reader), start := runs.rows[:_FEWEST] + _FAR * growing, 1000)
        far.go_on(4 * _FIRST)
        drifts = (far.rows - start) @ growing
    if drifts.mean() > drifts.std():
        names = " and ".join(np.array(runs.moves.reader.moves.names)[growing][:4])
        raise UnstableError(
            f"the chain looks unstable: {names} went on growing in every run, and far out too; lower the load"
        )


def _law(runs: _Runs, visits: _Visits, draws: float, tol: float) -> tuple[ListedFrame, SampleSource]:
    from scipy.sparse import csc_array

    moves, states = runs.moves.reader.moves, StateIndex(visits.rows.shape[1])
    table = csc_array((visits.stay, (visits.run, states.add(visits.rows))), (len(runs.rows), states.size))
    # A set that none of n independent draws has hit has a probability below 7 / n, with the confidence of the rest.
    source = SampleSource(table, 7 / min(draws * len(runs.rows), len(visits.run)), moves.count, tol)
    source.iterations = runs.blocks * _BLOCK * len(runs.rows)
    return ListedFrame(moves.names, Decoded(runs.moves.reader.coding, states.rows), (), signed=moves.signed), source


def _error(frame: Frame, source: Source) -> float:
    """The largest relative error of the means. A coordinate that was always zero has none."""
    columns = [values for values in frame.numeric if values is not None and np.nan_to_num(values).any()]
    sizes = (source.sums([], np.abs(values)).plain()[0][0] for values in columns)
    return max(
        (source.sums([], values).plain()[1][0] / size for values, size in zip(columns, sizes, strict=True)), default=0.0
    )


class Simulation(Solver):
    """For any chain, to a few digits. It is never chosen by itself."""

    name, _needs_generator = "simulation", False

    def _cost(self, problem: Problem) -> float:
        return math.inf

    def _solve(self, problem: Problem, budget: Budget) -> tuple[Frame, Source]:
        moves: MoveFunction = problem.many.moves
        # A very small tolerance is most likely out of reach, and few runs show that soonest.
        needed, rng = (4 / (budget.tol if budget.tol >= 5e-4 else 0.05)) ** 2, np.random.default_rng(0)
        starts = [
            moves.drawn(problem.many.sample[0], rng) for _ in range(int(np.clip(needed / _DRAWS, _FEWEST, _MOST)))
        ]
        reader = MoveReader(moves)
        runs = _Runs(
            _Moves(reader), reader.coding.encode(starts), int(np.clip(20 * needed, 2**18, _MAX_SAMPLE / moves.count))
        )
        blocks, sizes, rises = _FIRST, np.zeros(moves.count), np.zeros(moves.count)
        while True:  # the runs grow by a tenth or more on each pass, until the work is used up
            runs.go_on(blocks)
            early, late = runs.samples()
            draws, work = _draws(early, late, len(starts)), runs.moves.work
            if draws.min() >= _LEAST_DRAWS and (not runs.end or not np.ptp(late.rows, axis=0).any()):
                frame, source = _law(runs, late, draws.min(), budget.tol)
                report(error := _error(frame, source))
                if error <= budget.tol:
                    return frame, source
                if (growth := (error / budget.tol) ** 2) * work > 2 * budget.work or work > budget.work:
                    raise ConvergenceError(
                        f"a simulation would take too long for tol={budget.tol:g}: its error is {error:.2g} after "
                        f"{source.iterations:,} moves, and falls with the square root of those. Pass a tol of "
                        f"{1.5 * error * math.sqrt(min(work / budget.work, 1)):.1g} or more"
                    )
                blocks = math.ceil(blocks * min(max(1.1 * growth, 1.15), 4, max(1.05 * budget.work / work, 1.15)))
                continue
            sizes, before = np.abs(runs.rows * ~is_label(runs.rows)).mean(axis=0), sizes
            rises = (rises + 1) * (sizes > np.maximum(1.7 * before, 100))
            if rises.max() >= 2:
                _require_no_escape(runs, (sizes > 1.3 * before) & (sizes > 30) & (runs.rows.mean(axis=0) > 0))
            if 1.5 * work > budget.work:
                raise ConvergenceError(
                    f"after {blocks * _BLOCK:,} moves each, the simulated runs still do not agree on "
                    f"{moves.names[draws.argmin()]}: the chain may be unstable, have several closed classes, or change "
                    "very slowly"
                )
            report(1.0)
            blocks *= 2
