"""The law of a scheme whose counters other than the level are held in modes: a small QBD with signed blocks."""

from functools import reduce
from typing import Any

import numpy as np
from scipy.linalg import lapack

from qtoeplitz._base import EPS, Array, ConvergenceError

from ..._laws import Sequence, Step
from ..._structure import Scheme
from .basis import Basis
from .levels import Levels, first_regular, grouped, single_step

#: Cyclic reduction has then spanned more levels than floats can count.
_MAX_STEPS = 56


def _solve(matrix: Array, right: Array) -> Array:
    # NumPy's wrapper costs as much as a small solve, but large ones should stay on its BLAS threads.
    return np.linalg.solve(matrix, right) if len(matrix) > 96 else lapack.dgesv(matrix, right)[2]


class _Blocks:
    """The generator from each level of the boundary, with every state's clock set to about one move a unit of time."""

    def __init__(self, scheme: Scheme, bases: list[Basis]) -> None:
        self.scheme, self.bases, self.shape = scheme, bases, (scheme.phases, *map(len, bases))
        totals = np.bincount(scheme.node, scheme.rate, scheme.alive.size)
        exponents = np.frexp(totals)[1]
        self.rates = np.ldexp(scheme.rate, -exponents[scheme.node])
        cells: Any = np.ix_(np.arange(scheme.phases), *(np.arange(len(b)).clip(max=b.boundary) for b in bases))

        def by_level(values: Array) -> Array:
            return values.reshape(scheme.shape).swapaxes(0, 1)[:, *cells].reshape(scheme.shape[1], -1)

        self.totals, self.alive = by_level(np.ldexp(totals, -exponents)), by_level(scheme.alive)
        #: Turns the law under those clocks into the real one.
        self.factors = by_level(np.ldexp(1.0, exponents[scheme.alive.ravel()].min() - exponents.clip(-1000)))
        self.mass = reduce(np.multiply.outer, [np.ones(scheme.phases), *(basis.mass for basis in bases)]).ravel()
        self.index = [np.flatnonzero(alive) for alive in self.alive]
        self._order = np.argsort(scheme.cell[:, 0], kind="stable")
        self._starts = np.searchsorted(scheme.cell[self._order, 0], np.arange(scheme.shape[1] + 1))
        self._known: dict[bytes, dict[tuple[int, bool], Array]] = {}
        columns = [scheme.source, scheme.target, *scheme.cell.T[1:], *scheme.step.T, *scheme.reset.T, self.rates]
        self._signature = np.column_stack(columns)

    def live(self, level: int) -> Array:
        return self.index[min(level, len(self.index) - 1)]

    def moves(self, level: int) -> dict[tuple[int, bool], Array]:
        """The block of each step or reset of the level, on all the phases."""
        level = min(level, len(self.index) - 1)
        which = self._order[self._starts[level] : self._starts[level + 1]]
        key = self._signature[which].tobytes()
        if (blocks := self._known.get(key)) is None:
            blocks = self._assemble(which)
            blocks.setdefault((0, False), np.zeros((len(self.mass),) * 2)).flat[:: len(self.mass) + 1] -= self.totals[
                level
            ]
            self._known = {key: blocks}
        return blocks

    def _assemble(self, which: Array) -> dict[tuple[int, bool], Array]:
        scheme, size = self.scheme, len(self.mass)
        kinds, kind = np.unique(2 * scheme.step[which, 0] + scheme.reset[which, 0], return_inverse=True)
        plain = ~scheme.in_tail[which, 1:].any(axis=1)
        moves = which[plain]
        rows = np.ravel_multi_index((scheme.source[moves], *scheme.cell[moves, 1:].T), self.shape)
        columns = np.ravel_multi_index((scheme.target[moves], *scheme.landing[moves, 1:].T), self.shape)
        blocks = np.zeros((len(kinds), size, size))
        np.add.at(blocks, (kind[plain], rows, columns), self.rates[moves] / self.mass[columns])
        # With the axes of each factor side by side, a move adds the outer product of one matrix for each tail.
        count, moves = len(self.shape), which[~plain]
        order = [0, *(1 + axis + count * side for axis in range(count) for side in (0, 1))]
        tensor = blocks.reshape(len(kinds), *self.shape, *self.shape).transpose(order)
        arrays = scheme.source, scheme.target, self.rates, scheme.cell, scheme.step, scheme.reset
        for k, source, target, value, *counters in zip(kind[~plain], *(a[moves].tolist() for a in arrays), strict=True):
            place: list[int | slice] = [k, source, target]
            for basis, cell, step, reset in zip(self.bases, *(part[1:] for part in counters), strict=True):
                if cell == basis.boundary:
                    place += [slice(cell, None), slice(None)]
                    value = np.multiply.outer(value, basis.tail_move(step, reset))
                else:
                    place += [cell, landing := step if reset else cell + step]
                    value = value / basis.mass[landing]
            tensor[tuple(place)] += value
        return {(k >> 1, bool(k & 1)): block for k, block in zip(kinds.tolist(), blocks, strict=True)}

    def part(self, block: Array, source: int, target: int) -> Array:
        """A block on the phases that occur at its two levels."""
        rows, columns = self.live(source), self.live(target)
        return block if len(rows) == len(columns) == len(block) else block[np.ix_(rows, columns)]


def _cyclic_reduction(down: Array, local: Array, up: Array) -> tuple[Array, int]:
    """local + up G, and the steps taken."""
    size, folded, local = len(local), local.copy(), local.copy()
    for count in range(1, _MAX_STEPS + 1):
        products = np.concatenate([down, up]) @ _solve(local, np.concatenate([down, up], axis=1))
        down, up = products[:size, :size], products[size:, size:]
        folded -= products[size:, :size]
        local -= products[size:, :size] + products[:size, size:]
        falling, rising = float(np.abs(down).max()), float(np.abs(up).max())
        if not falling * rising < np.inf:
            break
        if falling * rising <= EPS**1.5:
            return folded, count
        if not 1e-30 < falling / rising < 1e30:  # only their product counts, and one alone may overflow
            down, up = down * (rising / falling) ** 0.5, up * (falling / rising) ** 0.5
    raise ConvergenceError(f"cyclic reduction on the modes has not converged after {count} steps")


def _tail(down: Array, local: Array, up: Array, mass: Array | None) -> tuple[Array, Array, int, float]:
    """up G, R, the steps taken and the residual. If G keeps a ``mass``, that root is shifted away."""
    if mass is None:
        U, count = _cyclic_reduction(down, local, up)
    else:
        weights = mass / (mass @ mass)
        U, count = _cyclic_reduction(down - np.outer(down @ mass, weights), local + np.outer(up @ mass, weights), up)
    R = _solve(-U.T, up.T).T
    returns = U - local
    return returns, R, count, float(np.abs(returns - R @ down).max() / max(np.abs(local).max(), EPS))


def _eliminate(rows: list[dict[int, Array]], masses: list[Array], pivot: int) -> list[Array]:
    """The stationary vector of a generator given by blocks, found by censoring all levels but the pivot."""
    sources: list[set[int]] = [set() for _ in rows]
    for i, row in enumerate(rows):
        for j in row:
            sources[j].add(i)

    def own_block(k: int) -> tuple[Array, Array]:
        # As in GTH, the row sums are put right: against the drift their rounding would grow at each level.
        block, weights = rows[k].pop(k), masses[k] / (masses[k] @ masses[k])
        leak = sum((other @ masses[j] for j, other in rows[k].items()), block @ masses[k])
        return block - leak[:, None] * weights, weights

    order, visits = [*range(len(rows) - 1, pivot, -1), *range(pivot)], {}
    for k in (k for k in order if len(masses[k])):
        block, _ = own_block(k)
        visits[k] = {i: _solve(-block.T, rows[i].pop(k).T).T for i in sorted(sources[k] - {k})}
        for j, onward in rows[k].items():
            sources[j].discard(k)
            for i, through in visits[k].items():
                rows[i][j] = rows[i][j] + through @ onward if j in rows[i] else through @ onward
                sources[j].add(i)
        rows[k] = {}
    block, weights = own_block(pivot)
    laws, logs = [np.zeros(len(mass)) for mass in masses], np.full(len(rows), -np.inf)
    laws[pivot], logs[pivot] = _solve((block + np.outer(masses[pivot], weights)).T, weights), 0
    for k in reversed(visits):
        if visits[k] and (log := max(logs[i] for i in visits[k])) > -np.inf:
            law = sum(laws[i] @ through * 2.0 ** (logs[i] - log) for i, through in visits[k].items())
            exponent = np.frexp(np.abs(law).max())[1]
            laws[k], logs[k] = np.ldexp(law, -exponent), log + exponent
    return [law * factor for law, factor in zip(laws, 2.0 ** (logs - logs.max()), strict=True)]


def solve_compressed(scheme: Scheme, bases: list[Basis], pivot: int) -> Levels:
    """The law with the first counter as the level. From every state the chain must reach the level ``pivot``."""
    blocks, reach, top = _Blocks(scheme, bases), scheme.reach[0], first_regular(scheme, pivot)
    index, regular = blocks.live(top), blocks.moves(top)
    size = len(index)
    masses = [blocks.mass[blocks.live(k)] for k in range(top)] + [np.tile(blocks.mass[index], reach)]
    steps = {step: blocks.part(block, top, top) for (step, reset), block in regular.items() if not reset}
    resets = {level: blocks.part(block, top, level) for (level, reset), block in regular.items() if reset}
    shifted = not resets and not any(basis.resolution.tilt for basis in bases)
    down, local, up = grouped(steps, size, reach)
    returns, R, count, residual = _tail(down, local, up, masses[-1] if shifted else None)

    # The first regular group of levels counts as one, the last, with all that happens above it folded in.
    rows: list[dict[int, Array]] = [{} for _ in masses]
    rows[top][top] = returns

    def add(source: int, target: int, block: Array) -> None:
        i, j = min(source, top), min(target, top)
        if j not in rows[i]:
            rows[i][j] = np.zeros((len(masses[i]), len(masses[j])))
        row, column = (source - i) * size, (target - j) * size
        rows[i][j][row : row + len(block), column : column + block.shape[1]] += block

    for level in reversed(range(top + reach)):
        for (step, reset), block in blocks.moves(level).items():
            target = step if reset else level + step
            if target < top + reach and len(blocks.live(level)) and len(blocks.live(target)):
                add(level, target, blocks.part(block, level, target))
    for level, block in resets.items():
        add(top, level, _solve(np.eye(len(R)) - R, R @ np.tile(block, (reach, 1))))
    *first, start = _eliminate(rows, masses, min(pivot, top))

    head, factors = np.zeros((top, len(blocks.mass))), np.tile(blocks.factors[-1, index], reach)
    for level, law in enumerate(first):
        head[level, blocks.live(level)] = law
    head *= blocks.factors[np.arange(top).clip(max=len(blocks.factors) - 1)]
    onward = Step(single_step(R * (factors / factors[:, None]), size), index)
    total = head.sum(axis=0) @ blocks.mass + onward.resolve(start * factors)[:size] @ blocks.mass[index]
    return Levels(Sequence(head / total, start * factors / total, onward), count, residual)
