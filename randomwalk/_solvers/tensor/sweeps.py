"""One pass along a tensor train, which solves for each core in turn.

The cores on either side of a site are orthonormal bases for the rest of the network. The balance equations, projected
onto those, are a small chain: the site, driven by some tens of signed phases. Each basis starts with the square root of
the weight, so that this small chain conserves probability.
"""

import numpy as np

from qtoeplitz._base import Array

from ..._budget import SECOND
from .operator import AFTER, BEFORE, Links

#: A solve for one core shrinks its residual by this factor, in at most so many steps.
_GAIN, _MAX_STEPS = 1e-2, 60
#: What is below this share of the law is rounding.
_ROUNDING = 1e-14
#: The work of the calls in one step, beside their multiplications.
_STEP_WORK = 1.5e-4 * SECOND


class _SmallChain:
    """The equations of one core. ``left`` and ``right`` have the projected operators of each channel."""

    def __init__(self, left: Array, links: Links, right: Array, mass: Array) -> None:
        self.left, self.links, self.mass = left, links, mass
        self._right = right.transpose(0, 2, 1).copy()
        # Each of the three parts, with the other two at their means, is a generator. Their sum is near the whole.
        means, near, far = links.plain.copy(), left[:, 0, 0], right[:, 0, 0]
        middle = np.eye(len(mass)) * (near @ means @ far)
        for p, q, block in links.blocks:
            means[p, q] += mass @ block @ mass
            middle += near[p] * far[q] * block
        parts = np.tensordot(means @ far, left, 1), middle, np.tensordot(near @ means, right, 1)
        values, self._vectors = zip(*map(np.linalg.eig, parts), strict=True)
        self._inverses = [*map(np.linalg.inv, self._vectors)]
        self.rate = float(max(np.abs(own).max() for own in values)) or 1.0
        sums = values[0][:, None, None] + values[1][:, None] + values[2]
        sums[tuple(np.abs(own).argmin() for own in values)] = -self.rate
        self._sums = np.where(np.abs(sums) < 1e-13 * self.rate, -1e-13 * self.rate, sums)

    def balance(self, core: Array) -> Array:
        """The net flows. Their sum is always zero, so the total probability takes its place."""
        parts = self.links.applied(self.left, core)
        flows = (parts.reshape(len(parts), -1, core.shape[2]) @ self._right).sum(axis=0).reshape(core.shape)
        flows[0, :, 0] -= self.mass * (self.rate * (self.mass @ core[0, :, 0]))
        return flows

    def nearly_solved(self, flows: Array) -> Array:
        """The solution for some flows, as if the three parts were independent."""
        return _times(self._vectors, _times(self._inverses, flows) / self._sums).real

    def solve(self, core: Array) -> tuple[Array, int, float]:
        """A better core, by GMRES from this one; the number of its steps; and the residual that is left."""
        flows = -self.balance(core)
        flows[0, :, 0] -= self.rate * self.mass
        start = self.nearly_solved(flows).ravel()
        if not (size := np.linalg.norm(start)) > _ROUNDING / 10:
            return core, 1, float(size)
        basis, table = np.empty((_MAX_STEPS + 1, core.size)), np.zeros((_MAX_STEPS + 1, _MAX_STEPS))
        basis[0], normal = start / size, np.ones(_MAX_STEPS + 1)
        for k in range(1, _MAX_STEPS + 1):
            vector = self.nearly_solved(self.balance(basis[k - 1].reshape(core.shape))).ravel()
            for _ in range(2):
                table[:k, k - 1] += (parts := basis[:k] @ vector)
                vector = vector - parts @ basis[:k]
            table[k, k - 1] = length = np.linalg.norm(vector)
            if not length > _ROUNDING:
                break
            # The residual is the part of the first vector along the normal to all the columns of the table.
            basis[k], normal[k] = vector / length, -(normal[:k] @ table[:k, k - 1]) / length
            if size / np.linalg.norm(normal[: k + 1]) <= max(_GAIN * size, _ROUNDING / 10):
                break
        mix = np.linalg.lstsq(table := table[: k + 1, :k], first := size * np.eye(k + 1)[0], rcond=None)[0]
        return core + (mix @ basis[:k]).reshape(core.shape), k + 1, float(np.linalg.norm(table @ mix - first))


def _times(matrices: list[Array] | tuple[Array, ...], core: Array) -> Array:
    """A core, with a matrix applied along each axis."""
    core = matrices[1] @ (matrices[0] @ core.reshape(len(core), -1)).reshape(core.shape)
    return (core.reshape(-1, core.shape[2]) @ matrices[2].T).reshape(core.shape)


def _leading(matrix: Array, basis: Array, most: int, least: float) -> Array:
    """An orthonormal basis, extended by at most so many of the directions in which a matrix passes ``least``."""
    rest = matrix - basis @ (basis.T @ matrix)
    if not rest.size or most <= 0:
        return basis
    directions, sizes, _ = np.linalg.svd(rest, full_matrices=False)
    directions = directions[:, :most][:, sizes[:most] > least][:, : len(basis) - basis.shape[1]]
    return np.hstack([basis, np.linalg.qr(directions - basis @ (basis.T @ directions))[0]])


def _first_vector(core: Array, mass: Array) -> Array:
    return np.outer(np.eye(len(core))[0], mass).reshape(-1, 1)


def _advanced(left: Array, links: Links, basis: Array) -> Array:
    """The projected operators of the channels after one more site."""
    parts = links.applied(left, basis)
    return basis.reshape(-1, basis.shape[2]).T @ parts.reshape(len(parts), -1, basis.shape[2])


class Sweeper:
    """A train of ``cores``, and the operator's ``links`` and the ``masses`` in the same spaces.

    Attributes
    ----------
    work, steps
        What its solves have taken so far.
    solved, residual
        Each core as it came from its last solve, between orthonormal bases; and the most that a solve has left.
    """

    def __init__(self, cores: list[Array], links: list[Links], masses: list[Array]) -> None:
        self.cores, self._links, self._masses, self.work, self.steps = list(cores), links, masses, 0.0, 0
        self._mirrored, self._edge = [own.mirrored() for own in links], np.eye(2)[BEFORE, :, None, None]
        self._others: list[Array] = []
        self._turn()
        self._pass(0, 0)

    def _turn(self) -> None:
        self.cores = [core.transpose(2, 1, 0).copy() for core in self.cores[::-1]]
        self._links, self._mirrored, self._masses = self._mirrored[::-1], self._links[::-1], self._masses[::-1]

    def _pass(self, rank: int, new: int) -> None:
        """Go from the first site to the last, and turn round. With no ``rank`` it only makes the bases."""
        cores, lefts, self.residual = self.cores, [self._edge], 0.0
        self.solved: list[Array] = []
        for k, (links, mass) in enumerate(zip(self._links, self._masses, strict=True)):
            if rank:
                right = self._others[k]
                right = right[[AFTER, BEFORE, *range(2, len(right))]]
                cores[k], steps, left = _SmallChain(lefts[-1], links, right, mass).solve(cores[k])
                self.residual = max(self.residual, left)
                (a, n, b), channels = cores[k].shape, len(right) + len(lefts[-1])
                each = cores[k].size * ((channels + 16) * (a + b) + 2 * (len(links.blocks) + 8) * n + 8 * steps)
                self.work, self.steps = self.work + (steps + 12) * (_STEP_WORK + each) + 30 * n**3, self.steps + steps
            self.solved.insert(0, cores[k])
            if k + 1 == len(cores):
                break
            core, flat = cores[k], cores[k].reshape(-1, cores[k].shape[2])
            basis = _leading(flat, _first_vector(core, mass), (rank - new or len(flat)) - 1, _ROUNDING)
            if rank:  # what the moves across this bond would add
                parts = links.applied(lefts[-1], core)[2:]
                sizes = np.linalg.norm(right[2:], axis=(1, 2))[:, None, None, None]
                parts = np.moveaxis(parts * sizes, 0, 2).reshape(len(flat), -1)
                basis = _leading(parts, basis, rank - basis.shape[1], 100 * _ROUNDING * np.abs(parts).max(initial=0))
            cores[k], cores[k + 1] = basis.reshape(*core.shape[:2], -1), np.tensordot(basis.T @ flat, cores[k + 1], 1)
            lefts.append(_advanced(lefts[-1], links, cores[k]))
        self._others = lefts[::-1]
        self._turn()

    def sweep(self, rank: int) -> None:
        """Solve for each core on the way there and on the way back, with bases of at most this rank."""
        for _ in range(2):
            self._pass(rank, min(1 + rank // 6, rank - 1))
