"""The law of a table whose counters other than the level are held in modes: a small QBD with signed blocks.

A row of coefficients stands for the probability ``row @ mass``, so ``mass`` takes the place of the vector of ones.
"""

import itertools

import numpy as np
from scipy.linalg import lapack

from qtoeplitz import ConvergenceError
from qtoeplitz._base import EPS, Array
from qtoeplitz.finite._dense import largest

from ..._budget import report
from ..._spaces import Levels, first_regular, grouped, single_step
from ..._sums import MatrixGeometric, Step
from .blocks import LevelBlocks

#: Cyclic reduction has then spanned more levels than floats can count.
_MAX_STEPS = 56
#: Up to this size LAPACK is called directly, as NumPy's wrapper would double the cost. Larger matrices stay with
#: NumPy, whose BLAS threads do the products too.
_SMALL = 96


def _inverse(matrix: Array) -> Array:
    if len(matrix) > _SMALL:
        return np.linalg.inv(matrix)
    factors, pivots, _ = lapack.dgetrf(matrix.T)
    inverse, info = lapack.dgetri(factors, pivots, overwrite_lu=True)  # it reports a zero pivot too
    if info:
        raise np.linalg.LinAlgError("Singular matrix")
    return inverse.T


def _divided(rows: Array, matrix: Array) -> Array:
    """The rows times the matrix's inverse, by a solve, which leaves the smaller residual."""
    if len(matrix) > _SMALL:
        return np.linalg.solve(matrix.T, rows.T).T
    *_, solution, info = lapack.dgesv(matrix.T, rows.T)
    if info:
        raise np.linalg.LinAlgError("Singular matrix")
    return solution.T


def _unit_mass_row(mass: Array) -> Array:
    """A row of total mass one. It avoids the slow modes, which would carry its rounding far out."""
    weights = mass / np.maximum(mass, 1) ** 2
    return weights / (weights @ mass)


def _cyclic_reduction(down: Array, local: Array, up: Array, tilted: bool) -> tuple[Array, int]:
    """The matrix local + up G, and the number of steps that it took."""
    size, folded, local = len(local), local.copy(), local.copy()
    steps = np.concatenate([down, up])
    for count in range(1, _MAX_STEPS + 1):
        down, up, through = steps[:size], steps[size:], steps.dot(_inverse(local))
        returns, steps = through[size:].dot(down), np.empty_like(through)
        folded -= returns
        report(change := largest(abs(returns)))
        if change <= EPS / 64:
            return folded, count
        if not change < np.inf:
            break
        local -= returns
        local -= through[:size].dot(up)
        through[:size].dot(down, steps[:size])
        through[size:].dot(up, steps[size:])
        if change <= 1e-7 and largest(abs(steps[size:])) * largest(abs(steps[:size])) <= EPS**1.5:
            return folded, count
        if count % 2 == 0 and (tilted or count > 12):  # only the product of the two counts, and one alone may overflow
            factor = (np.abs(steps[size:]).max() / np.abs(steps[:size]).max()) ** 0.5
            steps *= np.repeat([factor, 1 / factor] if 0 < factor < np.inf else [1, 1], size)[:, None]
    raise ConvergenceError(f"cyclic reduction on the modes has not converged after {count} steps")


def _tail(down: Array, local: Array, up: Array, mass: Array | None) -> tuple[Array, Array, int, float]:
    """The matrices up G and R, the number of steps, and the residual.

    If G ``mass`` = ``mass``, that eigenvalue is shifted to zero, which keeps the convergence quadratic near load 1.
    """
    if not len(local):
        return local, local, 0, 0.0
    if mass is None:
        U, count = _cyclic_reduction(down, local, up, True)
    else:
        weights = _unit_mass_row(mass)
        U, count = _cyclic_reduction(
            down - np.outer(down @ mass, weights), local + np.outer(up @ mass, weights), up, False
        )
    R = _divided(up, -U)
    returns = U - local
    return returns, R, count, float(np.abs(returns - R @ down).max() / max(np.abs(local).max(), EPS))


def _eliminate(rows: list[dict[int, Array]], masses: list[Array], pivot: int) -> list[Array]:
    """The stationary vector of a generator given by blocks, found by censoring all levels but the pivot."""
    sources: list[set[int]] = [set() for _ in rows]
    for i, row in enumerate(rows):
        for j in row:
            sources[j].add(i)

    def own_block(k: int) -> tuple[Array, Array]:
        # As in GTH elimination, the row sums are reset to zero. Their rounding would otherwise grow at each level.
        block, weights = rows[k].pop(k), _unit_mass_row(masses[k])
        leak = sum((other @ masses[j] for j, other in rows[k].items()), block @ masses[k])
        return block - leak[:, None] * weights, weights

    order, visits = [*range(len(rows) - 1, pivot, -1), *range(pivot)], {}
    for k in (k for k in order if len(masses[k])):
        block, _ = own_block(k)
        entering = {i: rows[i].pop(k) for i in sorted(sources[k] - {k})}
        solved = _divided(np.concatenate([block[:0], *entering.values()]), -block) if entering else block
        ends = itertools.accumulate(map(len, entering.values()))
        visits[k] = {i: solved[end - len(part) : end] for (i, part), end in zip(entering.items(), ends, strict=True)}
        for j, onward in rows[k].items():
            sources[j].discard(k)
            for i, through in visits[k].items():
                rows[i][j] = rows[i][j] + through @ onward if j in rows[i] else through @ onward
                sources[j].add(i)
        rows[k] = {}
    block, weights = own_block(pivot)
    laws, logs = [np.zeros(len(mass)) for mass in masses], np.full(len(rows), -np.inf)
    laws[pivot], logs[pivot] = _divided(weights, block + np.outer(masses[pivot], weights)), 0
    for k in reversed(visits):
        if visits[k] and (log := max(logs[i] for i in visits[k])) > -np.inf:
            law = sum(laws[i] @ through * 2.0 ** (logs[i] - log) for i, through in visits[k].items())
            exponent = np.frexp(np.abs(law).max())[1]
            laws[k], logs[k] = np.ldexp(law, -exponent), log + exponent
    return [law * factor for law, factor in zip(laws, 2.0 ** (logs - logs.max()), strict=True)]


def solve_compressed(blocks: LevelBlocks, pivot: int) -> Levels:
    """The law with the first counter as the level. From every state the chain must reach the level ``pivot``."""
    table, bases = blocks.table, blocks.bases
    reach, top = table.reach[0], first_regular(table, pivot)
    index, regular = blocks.rows_at(top), blocks.moves(top)
    size = len(index)
    masses = [blocks.mass[blocks.rows_at(k)] for k in range(top)] + [np.tile(blocks.mass[index], reach)]
    steps = {step: blocks.part(block, top, top) for (step, reset), block in regular.items() if not reset}
    resets = {level: blocks.part(block, top, level) for (level, reset), block in regular.items() if reset}
    shifted = not resets and not any(basis.resolution.tilt for basis in bases)
    down, local, up = grouped(steps, size, reach)
    returns, R, count, residual = _tail(down, local, up, masses[-1] if shifted else None)

    # The first regular group of levels counts as one, the last, with all that happens above it folded in.
    rows: list[dict[int, Array]] = [{} for _ in masses]
    if size:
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
            if target < top + reach and len(blocks.rows_at(level)) and len(blocks.rows_at(target)):
                add(level, target, blocks.part(block, level, target))
    for level, block in resets.items():
        add(top, level, np.linalg.solve(np.eye(len(R)) - R, R @ np.tile(block, (reach, 1))))
    *first, start = _eliminate(rows, masses, min(pivot, top))

    head, factors = np.zeros((top, len(blocks.mass))), np.tile(blocks.factors[-1, index], reach)
    for level, law in enumerate(first):
        head[level, blocks.rows_at(level)] = law
    head *= blocks.factors[np.arange(top).clip(max=len(blocks.factors) - 1)]
    onward = Step(single_step(R * (factors / factors[:, None]), size), index)
    total = head.sum(axis=0) @ blocks.mass + onward.resolve(start * factors)[:size] @ blocks.mass[index]
    return Levels(MatrixGeometric(head / total, start * factors / total, onward), count, residual)
