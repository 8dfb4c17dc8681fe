"""A function on a grid of many axes as a tensor train, from few of its values.

A *tensor train* has a core for each axis: a matrix for each value along it. The function is the product of these
matrices, and their sizes are its *ranks*. A product of functions of one axis each has the rank 1, and a sum has 2.

The train interpolates the function along some lines, and gains a rank wherever a test point disagrees with it
(cross interpolation: Oseledets and Tyrtyshnikov 2010). A function of low rank comes out exactly.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from qtoeplitz._base import Array

#: The values of a function at some points of the grid, one point a row.
GridFunction = Callable[[Array], Array]
#: An entry of a core below this share of its row is rounding.
_NOISE = 1e-13


class RankTooHigh(Exception):
    """No train within the limits fits a function. It was seen to depend on the axes ``support``."""

    def __init__(self, support: list[int]) -> None:
        self.support = support


class Train(NamedTuple):
    """A function that depends on the axes ``support`` alone. A core has the axes (left, value, right)."""

    support: list[int]
    cores: list[Array]

    def at(self, points: Array) -> Array:
        """Its values."""
        rows = np.ones((len(points), 1))
        for axis, core in zip(self.support, self.cores, strict=True):
            rows = np.einsum("pa,apb->pb", rows, core[:, points[:, axis]])
        return rows[:, 0]

    def moduli(self) -> "Train":
        """The same with the moduli of its cores, which bounds what is added up."""
        return Train(self.support, [np.abs(core) for core in self.cores])

    def products(self, most: int) -> Iterator[dict[int, Array]]:
        """The function as a sum of at most so many products, each of one vector for each axis."""
        paths: list[tuple[Any, list[Array]]] = [(0, [])]
        for core in self.cores:
            paths = [(b, [*path, core[a, :, b]]) for a, path in paths for b in np.flatnonzero(core[a].any(axis=0))]
            if len(paths) > most:
                raise RankTooHigh(self.support)
        return (dict(zip(self.support, path, strict=True)) for _, path in paths)


def random_cells(sizes: Sequence[int], count: int, rng: np.random.Generator) -> Array:
    """Places on some axes. Each row has its own shares of first places and last ones, so that runs of them occur."""
    first, last, _ = rng.dirichlet([0.5, 0.8, 0.8], count).cumsum(axis=1).T[..., None]
    draws, tops = rng.random((count, len(sizes))), np.array(sizes) - 1
    cells = np.where(draws < first, 0, np.where(draws < last, tops, rng.integers(sizes, size=draws.shape)))
    return np.vstack([tops, 0 * tops, cells])


def lines_through(f: GridFunction, sizes: Sequence[int], point: Array) -> list[Array]:
    """The values of a function along each axis through a point."""
    axes = np.arange(len(sizes)).repeat(sizes)
    values, found = np.concatenate([np.arange(size) for size in sizes]), []
    for part in np.array_split(np.arange(len(axes)), 1 + len(axes) * len(sizes) // 2**22):
        points = np.tile(point, (len(part), 1))
        points[np.arange(len(part)), axes[part]] = values[part]
        found.append(f(points))
    return np.split(np.concatenate(found), np.cumsum(sizes)[:-1])


def support_of(f: GridFunction, sizes: Sequence[int], pivot: Array, tests: Array, values: Array) -> list[int]:
    """The axes on which a function is seen to depend: along the lines through a pivot, or at the test points."""
    support = {axis for axis, line in enumerate(lines_through(f, sizes, pivot)) if (line != line[:1]).any()}
    for _ in sizes:
        (is_kept := np.zeros(len(sizes), bool))[[*support]] = True
        wrong = np.flatnonzero(f(np.where(is_kept, tests, pivot)) != values)
        if not len(wrong) or not (more := _hidden_axes(f, pivot, tests[wrong[0]], [*support])):
            break
        support |= {*more}
    return sorted(support)


def _hidden_axes(f: GridFunction, pivot: Array, point: Array, support: list[int], tol: float = 0.0) -> list[int]:
    """The other axes that change the function, as they go one by one from the pivot's values to a point's."""
    is_moved = np.tri(len(point) + 1, len(point), -1, dtype=bool)
    is_moved[:, support] = True
    values = f(np.where(is_moved, point, pivot))
    return np.flatnonzero(
        np.abs(np.diff(values)) > tol * np.abs(values).max() if tol else values[1:] != values[:-1]
    ).tolist()


def _spliced(first: Array, second: Array, axis: int) -> Array:
    """The points that take their values below an axis from one of the first, and the others from one of the second."""
    return np.where(np.arange(first.shape[1]) < axis, first[:, None], second[None])


class Cross:
    """Fits a function. It may take the values on so many ``lines`` along each axis of the support.

    Between each two axes of the support it keeps as many beginnings and ends of points as the rank there.
    """

    def __init__(self, f: GridFunction, sizes: Sequence[int], pivot: Array, tol: float, lines: int) -> None:
        self.f, self.sizes, self.pivot, self.tol, self.lines = lambda points: 1.0 * f(points), sizes, pivot, tol, lines
        found = enumerate(lines_through(self.f, sizes, pivot))
        self._restart([k for k, line in found if np.abs(line - line[0]).max() > tol * np.abs(line).max()] or [0])

    def _restart(self, support: list[int]) -> None:
        self.support, self._values_left = sorted(support), self.lines * sum(self.sizes[axis] for axis in support)
        self.beginnings, self.ends = ([self.pivot[None]] * (len(support) + 1) for _ in range(2))
        self._interpolate()

    def _interpolate(self) -> None:
        cores = []
        for k, axis in enumerate(self.support):
            corners, size = _spliced(self.beginnings[k], self.ends[k + 1], axis), self.sizes[axis]
            self._values_left -= corners.shape[0] * corners.shape[1] * size
            if self._values_left < 0:
                raise RankTooHigh(self.support)
            points = corners[:, None].repeat(size, axis=1)
            points[..., axis] = np.arange(size)[:, None]
            core: Array = self.f(points.reshape(-1, len(self.sizes))).reshape(points.shape[:3])
            if k + 1 < len(self.support):
                crossing = _spliced(self.beginnings[k + 1], self.ends[k + 1], axis + 1)
                square = self.f(crossing.reshape(-1, len(self.sizes))).reshape(crossing.shape[:2])
                core = np.linalg.solve(square.T, core.reshape(-1, len(square)).T).T.reshape(core.shape)
                core[np.abs(core) < _NOISE * np.abs(core).max(axis=2, keepdims=True)] = 0
            cores.append(core)
        self.train = Train(self.support, cores)

    def _take_in(self, point: Array) -> None:
        """Raise the ranks where the train fails at a point."""
        if more := _hidden_axes(self.f, self.pivot, point, self.support, self.tol):
            self._restart(self.support + more)
            return
        (own := self.pivot.copy())[self.support] = point[self.support]
        starts = [_spliced(self.beginnings[k], own[None], axis)[:, 0] for k, axis in enumerate(self.support)]
        values = np.split(self.f(np.concatenate(starts)), np.cumsum([len(rows) for rows in starts])[:-1])
        misses = []
        for k, axis in enumerate(self.support[:-1]):
            matrix = self.train.cores[k][:, own[axis]]
            size = np.abs(values[k]) + np.abs(matrix) @ np.abs(values[k + 1])
            misses.append(np.abs(values[k] - matrix @ values[k + 1]) / np.maximum(size, 1e-300))
        if not (worst := max(map(np.max, misses), default=0)) > _NOISE:
            raise RankTooHigh(self.support)
        for k, miss in enumerate(misses):
            if miss.max() > max(worst / 100, _NOISE):
                self.beginnings[k + 1] = np.vstack([self.beginnings[k + 1], starts[k][miss.argmax()]])
                self.ends[k + 1] = np.vstack([self.ends[k + 1], own])
        self._interpolate()

    def fit(self, tests: Array, values: Array) -> bool:
        """Make the train agree with the function at some points. Return whether it did already."""
        for count in range(self.lines * len(self.sizes)):  # each pass uses up some of the values that are left
            miss = np.abs(self.train.at(tests) - values)
            allowed = self.tol * np.abs(values) + 100 * _NOISE * self.train.moduli().at(tests)
            if (miss <= allowed).all():
                return not count
            try:
                self._take_in(tests[np.argmax(miss * (miss > allowed))])
            except np.linalg.LinAlgError:
                break
        raise RankTooHigh(self.support)
