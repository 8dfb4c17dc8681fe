"""Subtraction-free elimination of a nearest-neighbour walk on a window."""

from collections.abc import Iterator

import numpy as np

from qtoeplitz._base import Array
from qtoeplitz.finite._dense import inverse

from ..._model import MoveTable, inflow, step_rates

#: The most multiplications (a few seconds) and stored numbers (256 MB) of one elimination.
_MAX_WORK = 1e10
_MAX_STORED = 2**25
_MAX_SIDE = 20_000
#: The most windows along each axis for one array of states.
_MAX_WINDOWS = 4


def affordable(rows: Array | int, columns: Array | int) -> Array:
    """Whether windows of these sizes are within the limits."""
    long, short = np.maximum(rows, columns) * 1.0, np.minimum(rows, columns) * 1.0
    return (long * short**3 <= _MAX_WORK) & (long * short**2 <= _MAX_STORED) & (long <= _MAX_SIDE)


def window_groups(m: Array, n: Array, which: Array, margin: int) -> Iterator[Array]:
    """Split some of the states (m, n) into groups that can each share a window. Those with none are left out."""
    which = which[affordable(m[which] + margin, n[which] + margin)]
    # States along the two axes get a thin window each, rather than one huge square.
    for rest in (which[m[which] >= n[which]], which[m[which] < n[which]]):
        rest = rest[np.argsort(np.minimum(m, n)[rest], kind="stable")]
        for _ in range(_MAX_WINDOWS):
            if not len(rest):
                break
            count = int(affordable(*(np.maximum.accumulate(k[rest]) + margin for k in (m, n))).sum())
            yield rest[:count]
            rest = rest[count:]


def _level_blocks(table: MoveTable, level: int, size: int) -> tuple[Array, Array]:
    """The rates down, within and up from a level, and those that pass the window's edge in n."""
    axis, inner = step_rates(table)[min(level, 1)]
    blocks = sum(inner[:, t + 1, None, None] * np.eye(size, size + 1, t) for t in (-1, 0, 1))
    blocks = np.asarray(blocks)
    blocks[:, 0] = 0
    blocks[:, 0, :2] = axis[:, 1:]
    return blocks[..., :size], blocks[..., size].sum(axis=0)


def extend_inward(
    table: MoveTable, anchor: tuple[int, int], at_anchor: Array, edges: Array, added: Array | float = 0.0
) -> Array:
    """Solve the balance equations in a window, given the values at one state and just outside.

    Each of several problems has an entry of ``at_anchor``, and a layer of ``edges`` whose last row and
    last column are read. With an entry of ``added``, that much more flows into each of its states.
    For data that are not negative, every entry is accurate.
    """
    rows, columns = edges.shape[1] - 1, edges.shape[2] - 1
    if rows < columns:
        flipped = extend_inward(table.oriented(1), (anchor[1], anchor[0]), at_anchor, edges.transpose(0, 2, 1), added)
        return flipped.transpose(0, 2, 1)
    outside = edges.copy()
    outside[:, :rows, :columns] = 0
    sources = inflow(table, outside)[:, :rows, :columns].transpose(1, 0, 2).copy()
    sources += np.reshape(added, (-1, 1))
    patterns = [_level_blocks(table, level, columns) for level in (0, 1)]
    sojourns, ups = [], []
    returns, lost = np.zeros((columns, columns)), np.ones(columns)
    for level in reversed(range(rows)):
        blocks, killing = patterns[min(level, 1)]
        if abs(level - anchor[0]) <= 1:
            # Steps into the anchor end a path, and the anchor starts new ones at its known value.
            blocks, move = blocks.copy(), anchor[0] - level + 1
            killing = killing + blocks[move, :, anchor[1]]
            blocks[move, :, anchor[1]] = 0
            if level == anchor[0]:
                leaving = blocks[:, anchor[1]].sum() + killing[anchor[1]]
                killing[anchor[1]] += leaving == 0
                sources[level, :, anchor[1]] = at_anchor * (leaving or 1)
        down, local, up = blocks
        killing = killing + up @ lost
        sojourn = inverse(local + up @ returns, killing + down.sum(axis=1))
        returns, lost = sojourn @ down, sojourn @ killing
        if level:
            sources[level - 1] += sources[level] @ returns
        sojourns.append(sojourn)
        ups.append(up)
    arriving = np.zeros_like(sources[0])
    for level, (sojourn, up) in enumerate(zip(sojourns[::-1], ups[::-1], strict=True)):
        sources[level] = (sources[level] + arriving) @ sojourn
        arriving = sources[level] @ up
    return sources.transpose(1, 0, 2)
