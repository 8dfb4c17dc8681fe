"""Which states a stable walk keeps visiting. All others have probability exactly zero."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qtoeplitz import InvalidInputError
from qtoeplitz._base import Array, cached_property

from .caching import Caching
from .classes import box_graph, final_classes, reached
from .frame import FARTHEST, Frame
from .quadrant import longest_steps
from .table import MoveTable

#: Beyond this distance from the axes and the diagonal, only its parity decides whether a
#: nearest-neighbour walk visits a state.
_PERIODIC_FROM = 6
#: The box in which paths are sought grows at most to this many states.
_MAX_STATES = 2**20


def _folded(distance: Array, limit: int = _PERIODIC_FROM) -> Array:
    """Each distance beyond an even limit, as the first one from there on that has its parity."""
    return np.where(distance > limit, limit + distance % 2, distance)


class Support(Caching):
    """The recurrent class of a positive recurrent walk, found in a box around the origin."""

    def __init__(self, table: MoveTable) -> None:
        self.table, self.reach = table, longest_steps(table)
        self.corner = tuple(c + r + 1 for c, r in zip(table.boundary, self.reach, strict=True))
        # If a step leads nearer to the origin from every other state, the search can wait until it is needed.
        cells = [cell for row in table.steps for cell in row]
        self._empties = all(any(s + t < 0 or (s + t == 0 and t > 0) for s, t, _ in cell) for cell in cells[1:])
        self._grows = [self._empties and all(any(step[k] > 0 for step in cell) for cell in cells) for k in (0, 1)]
        self._longer: dict[int, int] = {}
        self.state = (0, 0) if self._empties else self._found[0]

    @property
    def box(self) -> Array:
        """Which states near the origin are visited."""
        return self._found[1]

    @cached_property
    def _found(self) -> tuple[tuple[int, int], Array]:
        shape = np.add(self.corner, 5 * _PERIODIC_FROM)
        for _ in range(4):
            state, box, stray = self._search(int(shape[0]), int(shape[1]))
            if stray is None:
                return state, box
            if 4 * shape.prod() > _MAX_STATES:
                break
            shape *= 2
        raise InvalidInputError(
            f"the walk is reducible: from {stray} it never reaches {state}, so it has several closed classes "
            "and no single stationary law; add a step that joins them"
        )

    def _search(self, rows: int, columns: int) -> tuple[tuple[int, int], Array, tuple[int, int] | None]:
        """A recurrent state, the mask of all that it leads to, and a state near the origin that never reaches it."""
        graph, near = box_graph(self.table, (rows, columns))[0], np.zeros((rows, columns), bool)
        near[: self.corner[0], : self.corner[1]] = True
        nodes = np.zeros(1, int) if self._empties else final_classes(graph, near.ravel())[0]
        state, stray = nodes[near.ravel()[nodes]][:1], None
        if not self._empties and (strays := near.ravel() & ~reached(graph.T.tocsr(), state)).any():
            stray = divmod(int(strays.argmax()), columns)
        return divmod(int(state[0]), columns), reached(graph, state).reshape(rows, columns), stray

    def holds(self, m: Array, n: Array) -> Array:
        """Whether a nearest-neighbour walk visits these states, however far out they are."""
        low = _folded(np.minimum(m, n))
        return self.box[low + _folded(np.maximum(m - n, 0)), low + _folded(np.maximum(n - m, 0))]

    @cached_property
    def pattern(self) -> Array:
        """The support on a square that shows all its kinds of rows and columns."""
        indices = np.arange(4 * _PERIODIC_FROM)
        return self.holds(indices[:, None], indices)

    def meets(self, axis: int, start: Array, point: bool, other_start: int) -> Array:
        """Whether a coordinate can be ``start`` (or more, unless ``point``), with the other one large enough."""
        pattern = self.pattern.T if axis else self.pattern
        lines = np.asarray(pattern[:, min(other_start, 2 * _PERIODIC_FROM) :].any(axis=1))
        if not point:
            lines = np.logical_or.accumulate(lines[::-1])[::-1]
        return lines[_folded(start, 2 * _PERIODIC_FROM)]

    def end(self, axis: int) -> float:
        """The largest value of a coordinate, or infinity."""
        if self._grows[axis]:
            return np.inf
        own, other = np.nonzero(self.box.T if axis else self.box)
        last = int(own.max())
        # In a wedge the box cuts the other coordinate off first; this one then peaks only at that edge.
        peaks_at = int(other[own == last].min())
        inside = last + 2 * self.reach[axis] < self.box.shape[axis]
        if not (inside and peaks_at < self.corner[1 - axis] + 2 * _PERIODIC_FROM):
            return np.inf
        # This coordinate may rise while the other falls from far out, so the end must stay put in a longer box.
        if axis not in self._longer:
            rows, columns = (side * (1 if k == axis else 2) for k, side in enumerate(self.box.shape))
            self._longer[axis] = int(np.nonzero(self._search(rows, columns)[1])[axis].max())
        return float(last) if self._longer[axis] == last else np.inf

    def likely_state(self) -> tuple[int, int]:
        """A recurrent state near the corner that is often visited: a well-conditioned place to normalise."""
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import spsolve

        rows, columns = (int(size) + _PERIODIC_FROM for size in self.corner)
        moves, source = self.table.balanced[0].on_box((rows, columns))
        (m, n), rates = moves.landing.T, moves.rate
        target = np.minimum(m, rows - 1) * columns + np.minimum(n, columns - 1)
        size = rows * columns
        # The time spent in each state before a distant end: the law, if the box were all there is.
        exits = np.bincount(source, rates, size) + 1e-10
        start = np.zeros(size)
        start[self.state[0] * columns + self.state[1]] = 1
        places = tuple(np.append(ends, np.arange(size)).astype(np.int32) for ends in (target, source))
        times = spsolve(csc_array((np.append(-rates, exits), places), (size, size)), start)
        times = np.where(self.box[:rows, :columns], times.reshape(rows, columns), -1)
        times = times[: self.corner[0], : self.corner[1]]
        return divmod(int(times.argmax()), times.shape[1])


@dataclass(frozen=True, eq=False)
class QuadrantFrame(Frame):
    """The states (m, n) of a walk with this ``table``."""

    table: MoveTable = None  # type: ignore[assignment]

    @classmethod
    def of(cls, table: MoveTable) -> "QuadrantFrame":
        return cls(("m", "n"), [(0, 0)], (0, 1), table=table)

    @cached_property
    def support(self) -> Support:
        return Support(self.table)

    def end(self, axis: int) -> float:
        return self.support.end(axis)

    def locate_all(self, columns: Sequence[Array]) -> Array:
        valid = np.all([(k >= 0) & (k < np.inf) & (k == np.floor(k)) for k in columns], axis=0)
        return np.column_stack(
            [valid - 1, *(np.where(valid, k, 0).clip(max=FARTHEST).astype(np.int64) for k in columns)]
        )
