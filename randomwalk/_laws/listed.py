"""Any law as a list of states, for the questions that have no closed form.

A law with counters is listed on a window, which grows when a question needs it.
"""

import math
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

import numpy as np

from qtoeplitz._base import Array, cached_property

from .._calls import Coding, StateIndex, is_label
from .._listing import Decoded, ListedFrame
from .._marginals import extent
from .._model import FARTHEST, Frame, Signs
from .._sums import LIGHT_EFFORT, Source, TabledSource, points, powers
from .expectation import fits, tiles, too_large

Listed = tuple[ListedFrame, Source]
#: A window leaves out the first of these tails with which it is quick to sum: so many times below the limit.
_TAILS, _QUICK = (1e-30, 1e-24, 1e-18, 1e-14, 1e-9), 32
#: A list that leaves out no more than this is good for all but far tails. None leaves out less than the second number.
_SHARP, _DEEPEST = 1e-20, 1e-280


class MadeSource(TabledSource):
    """A list that was made from the law of a ``parent``.

    ``better(effort)`` makes it from a finer solve or a larger window. ``far()`` has some states beyond it.
    """

    entry_floor = math.log(_SHARP)

    def __init__(
        self,
        frame: ListedFrame,
        law: tuple[Array, Array, float],
        parent: Source,
        better: Callable[[float], Listed | None],
        far: Callable[[], Array],
    ) -> None:
        values, errors, slack = law
        super().__init__(values, errors, slack, range(len(frame.names)) if slack else (), parent.tol)
        self.iterations, self.residual, self.goes_lower = parent.iterations, parent.residual, parent.goes_lower
        self.aim, self.is_sharp = parent.tol, parent.is_sharp and slack <= _SHARP
        self._frame, self._far = frame, far
        self._better: Callable[[float], Listed | None] | None = better
        self._next: dict[float, Listed | None] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A copy cannot call a user's function, so it takes along what that gives."""
        if not self.is_sharp:
            self.finer(LIGHT_EFFORT)
        return vars(self) | {"far": self.far, "_far": None, "_better": None}

    @cached_property
    def far(self) -> Array:
        return self._far()

    def top(self, coordinate: int | None) -> float:
        if coordinate is None or not self.slack:
            return super().top(coordinate)
        is_higher = (self.far[:, coordinate] > self._frame.phases.rows[:, coordinate].max()).any()
        return math.inf if is_higher else -math.inf

    def finer(self, effort: float) -> Listed | None:
        if self._better is not None and effort not in self._next:
            self._next[effort] = self._better(effort)
        return self._next.get(effort, self._next.get(LIGHT_EFFORT))


def merged(rows: Array, *columns: Array) -> tuple[Array, ...]:
    """The distinct rows, and the sums of some columns over the copies of each."""
    where = (index := StateIndex(rows.shape[1])).add(rows)
    return index.rows, *(np.bincount(where, column, index.size) for column in columns)


def coded(frame: Frame, coding: Coding, phases: Array, counters: Sequence[Array]) -> Array:
    """The user's states with these counters, as rows. Their phases must be in order."""
    rows = np.empty((len(phases), len(frame.names)), np.int64)
    firsts = np.flatnonzero(np.diff(phases, prepend=-1))
    for first, last in zip(firsts.tolist(), [*firsts[1:].tolist(), len(phases)], strict=False):
        for axis, x in enumerate(frame.state(int(phases[first]), tuple(k[first:last] for k in counters))):
            rows[first:last, axis] = x if isinstance(x, np.ndarray) else coding.codes[axis][x]
    return rows


def in_every_phase(frame: Frame, counters: Sequence[Array]) -> tuple[Array, list[Array]]:
    """The phases and counters of the states that occur with these counters."""
    phases = np.arange(len(frame.phases)).repeat(counters[0].size)
    counters = [np.tile(k.ravel(), len(frame.phases)) for k in counters]
    occur = frame.occurs(phases, counters)
    return phases[occur], [k[occur] for k in counters]


def _steps(width: float) -> Array:
    """Distances from a list of this width: the near ones, and some as far as any probability is a float."""
    return np.concatenate([np.arange(1, 300), np.geomspace(300, max(1e4, 100 * width), 40).astype(np.int64)])


def far_states(frame: ListedFrame, source: Source) -> Array:
    """Some states beyond a list. Not all of them need be within the chain's reach."""
    return source.far if isinstance(source, MadeSource) else lines_out(frame, source, frame.phases.rows)


def lines_out(frame: ListedFrame, source: Source, starts: Array) -> Array:
    """The states on lines that lead out of a list, from a few of these starts."""
    rows, highest = frame.phases.rows, frame.phases.rows.max(axis=0)
    starts = np.concatenate([starts[:: 1 + len(starts) // 4], starts[starts.argmax(axis=0)]])[:, None]
    units = np.diag(highest != rows.min(axis=0)).astype(np.int64)
    axes, falls = units[[*source.edges]], -units[[k for k in frame.signed if k in source.edges]]
    tops = np.clip([*map(source.top, range(len(units)))], -1, FARTHEST).astype(np.int64).clip(highest)
    steps = _steps(np.abs(rows).max(where=~is_label(rows), initial=0))[:, None]
    lines = [np.minimum(starts + steps * way * ~is_label(starts), tops) for way in (*axes, axes.sum(axis=0), *falls)]
    return merged(np.concatenate(lines).reshape(-1, len(units)))[0]


def _beyond_window(frame: Frame, coding: Coding, window: Sequence[int]) -> Array:
    ways, steps = np.vstack([np.eye(len(window), dtype=int), np.ones(len(window), int)]), _steps(max(window))
    counters = (ways[:, None] * (steps[:: 1 + len(frame.phases) // 20, None] + window)).reshape(-1, len(window))
    return coded(frame, coding, *in_every_phase(frame, [*counters.T]))


def as_list(
    frame: Frame, source: Source, tails: Sequence[float] = _TAILS, cost: int = 0, summed: Collection[int] = ()
) -> Listed:
    """A law as a list, but for one of some tails. Each point of a window counts as ``cost`` states.

    The ``summed`` counters are not told apart, and stand at any one value.
    """
    if isinstance(frame, ListedFrame):
        return frame, source
    cost = cost or 8 * len(frame.phases)
    for tail in (tails := [max(tail, source.resolution) for tail in tails]):
        window = extent(frame, source, tail, summed)
        if fits(window, cost * (1 if tail == tails[-1] else _QUICK)):
            return _on_window(frame, source, window, tail, summed)
    raise too_large(window, cost)


def _on_window(frame: Frame, source: Source, window: tuple[int, ...], tail: float, summed: Collection[int]) -> Listed:
    coding, parts = Coding(frame.names), []
    for box in tiles((0,) * len(window), window):
        phases, counters = in_every_phase(Frame(frame.names, frame.phases, frame.axes) if summed else frame, box)
        if len(phases):
            weights = [powers() if axis in summed else points(k) for axis, k in enumerate(counters)]
            found = source.rough().sums(weights, phases, 0.0) if summed else source.entries(phases, counters, True)
            parts.append((coded(frame, coding, phases, counters), *found.plain()))
    rows, chances, errors = map(np.concatenate, zip(*parts, strict=True))
    if not (seen := chances != 0).all():
        rows, chances, errors = rows[seen], chances[seen], errors[seen]
    if frame.is_many_to_one:
        rows, chances, errors = merged(rows, chances, errors)

    def better(effort: float) -> Listed | None:
        if (deeper := max(tail**1.5, source.resolution, _DEEPEST)) >= tail:
            return None
        wider = extent(frame, source, deeper, summed)
        is_quick = math.prod(wider) * len(frame.phases) <= effort
        return _on_window(frame, source, wider, deeper, summed) if is_quick else None

    signed = tuple(step.axes[0] for step in frame.fold.steps if isinstance(step, Signs))
    own = ListedFrame(frame.names, Decoded(coding, rows), (), signed=signed)
    law = chances.clip(0), errors, len(window) * tail + source.unseen()
    return own, MadeSource(own, law, source, better, partial(_beyond_window, frame, coding, window))
