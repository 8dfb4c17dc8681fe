"""A chain with clocks, judged by the one with exponential times, which reaches the same states of the user's."""

import itertools
import math
from collections.abc import Sequence

from qtoeplitz import TooLargeError
from qtoeplitz._base import cached_property
from qtoeplitz._errors import warn

from .._listing import MAX_STATES, simulated
from .._model import Values
from .._reading import MAX_CELLS, Generator, describe
from .._solvers import Problem, other_problems
from .._waiting import Line
from .moves import IDLE, ClockedMoves

#: The clocks are counted in about so many states, and on a simulated path of so many moves.
_SAMPLE = 5000
#: A QBD takes so many phases. A cut keeps several times the states that a short path visits.
_MAX_PHASES, _MAX_ON_PATH = 4096, 10**6


class Outline:
    """What is known of a chain from these starts without listing the phases of its clocks."""

    def __init__(self, moves: ClockedMoves, starts: Sequence[Values]) -> None:
        self.moves, self.starts = moves, starts

    @cached_property
    def generators(self) -> list[Generator]:
        """Those of the chain with exponential times."""
        first = Problem(Generator.of_function(self.moves.averaged, self.starts[0]))
        others = other_problems(first, list(self.starts)) if len(self.starts) > 1 else []
        return [problem.generator for problem in (first, *others)]

    def _sample(self) -> tuple[list[Values], float]:
        """Some states, and how many each stands for: of a list, of the cells, or else of a path."""
        search = (generator := self.generators[0]).search
        if generator.layout is not None:
            return [search.fold.unfold(state) for state in search.cells], 1
        if not generator.is_finite:
            return self._path, 1
        states = search.listed.states(slice(None, None, 1 + search.listed.size // _SAMPLE))
        return states, search.listed.size / len(states)

    @cached_property
    def _path(self) -> list[Values]:
        path = itertools.islice(simulated(self.moves.averaged, self.starts[0]), _SAMPLE)
        return [*dict.fromkeys([self.starts[0], *path])]

    def _phases(self, states: list[Values]) -> tuple[list[int], dict[int, tuple[int, int]]]:
        """The phases in each of some states; and for each clock, the most that it has, with its times then."""
        counts = [self.moves.at(state)[1] for state in states]
        clocks = {key: self.moves.clocks[key][0]._phases for own in counts for key in own}
        most = {key: max(own.get(key, 0) for own in counts) for key in clocks}
        totals = [math.prod(phases.count(own.get(key, 0)) for key, phases in clocks.items()) for own in counts]
        return totals, {key: (clocks[key].count(running), running) for key, running in most.items()}

    def _line(self, key: int, phases: int, running: int) -> str:
        at_once = f", with {running:,} running" * (running > 1)
        return f"{self.moves.describe(key)} adds {phases:,} phase{'s' * (phases > 1)}{at_once}"

    def _refuse_past(self, limit: int, states: list[Values], weight: float, where: str) -> None:
        totals, clocks = self._phases(states)
        if clocks and (total := sum(totals) * round(100 * weight) // 100) > limit:
            lines = "; ".join(self._line(key, *clocks[key]) for key in sorted(clocks, key=lambda key: -clocks[key][0]))
            raise TooLargeError(
                f"the clocks make {total:,} states {where}, and the limit is {limit:,}: {lines}. Fit fewer phases, "
                "or use simulate"
            )

    def check_size(self, long_run: bool) -> None:
        """Refuse a chain that its clocks make too large: at all, or in the ``long_run``."""
        try:
            generator = self.generators[0]
        except Exception:
            if long_run:
                raise
            return  # the function may fail only beyond the set that ends a passage
        if generator.is_finite:
            self._refuse_past(MAX_STATES, *self._sample(), "in all")
        elif generator.layout is not None:
            self._refuse_past(MAX_CELLS, *self._sample(), "up to the last threshold of the model")
        if not long_run or generator.is_finite or max(totals := self._phases(self._path)[0]) <= _MAX_PHASES:
            return
        if generator.layout is None:
            self._refuse_past(_MAX_ON_PATH, self._path, 1, f"along a simulated path of {_SAMPLE:,} moves alone")
        else:
            state = self._path[totals.index(max(totals))]
            self._refuse_past(_MAX_PHASES, [state], 1, f"out of {self.moves.averaged.show(state)} alone")

    def warn_if_ages_matter(self, line: Line, on_path: bool) -> None:
        """Warn if a line picks the job that leaves, though that is the one whose own time has ended.

        The times of a clock are taken to be those of the line's jobs if it runs only while there are some. A chain that
        has too many cells to try them all is judged ``on_path``.
        """
        picks, idle = set[int](), set[int]()
        for state in self._path if on_path else self._sample()[0]:
            (moves, counts), length = self.moves.at(state), line.length(*state, IDLE)
            idle |= set() if length else counts.keys()
            for target, _, names, key in moves:
                is_picked = line.order != "fifo" or line.servers > 1 or not {*names}.isdisjoint(line.abandon)
                if key is not None and is_picked and length > 1 and line.length(*target, IDLE) < length:
                    picks.add(key)
        if keys := [key for key in picks - idle if self.moves.clocks[key][0]._phases.size > 1]:
            warn(
                f"when {self.moves.describe(keys[0])} rings, waiting_time takes a job from the line regardless of "
                "whose time has ended, so this is not the law of a job with a time of its own. It is exact for a line "
                "of jobs whose times have not started, and for one server in the order 'fifo'. For the time in the "
                "system, take the waiting room as the line, and add an independent time of service",
                UserWarning,
            )

    def __str__(self) -> str:
        generator = self.generators[0]
        totals, clocks = self._phases(self._sample()[0])
        lines = [self._line(key, *found) for key, found in clocks.items()]
        lines += [f"together up to {max(totals):,} in one state"] * (len(clocks) > 1)
        if lines and generator.layout is None and not generator.is_finite:
            lines.append(f"these are counted on a path of {_SAMPLE:,} moves")
        rows = [f"  {'clocks:' * (not k):13}{line}" for k, line in enumerate(lines)]
        return "\n".join([describe(generator), *rows])
