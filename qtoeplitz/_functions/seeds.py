"""Starting values ("seeds") for the search for the isolated eigenvalues of T(a) + U Vᵀ.

Evaluating F along both sides of the symbol's curve finds those whose eigenvectors decay slowly. Eigenvectors that decay
fast lie in a Krylov space of U, whose size is proportional to the rank. The eigenvalues of a dense leading section are
used instead if F varies too fast along the curve, as it does when eigenvalues crowd there, or if the Krylov space does
not resolve the regions between the curve's folds.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from .._arithmetic import Parts, estimate_norm
from .._base import EPS, Array
from .._errors import TooLargeError
from .._resources import bracketed_root, check_entries
from .._symbols import maximum_modulus, padded
from .secular import FEW_COEFFICIENTS, Secular, secant
from .spectrum import curve, windings

#: The largest dense section is a little above this. Its eigenproblem takes some ten seconds.
MAX_SECTION = 2000
#: The steps of the Krylov space. They resolve an eigenvector that decays by the second number a step.
_KRYLOV_STEPS, _RESOLVED_DECAY = 40, 0.15
#: Within this share of the curve's radius from it, eigenvalues are left to the scan.
_NEAR = 0.1
#: A Ritz value is used as a seed if its relative residual is about this small.
_SEED_RESIDUAL = 0.02
#: The scan halves the arcs on which F jumps, until it has this many times its first points.
_MAX_REFINEMENT = 2
#: Up to this rank, the eigenvalues of a Hermitian operator are bracketed one by one.
_BRACKETED_RANK = 12


def _is_hermitian(operator: Parts) -> bool:
    """Whether an operator of norm 1 is Hermitian but for rounding."""
    return estimate_norm([(1, operator), (-1, operator.transposed().conjugated())]) <= 32 * EPS


def _bracketed(secular: Secular) -> Iterator[complex]:
    """All eigenvalues of a Hermitian operator: F has one negative eigenvalue for each that lies beyond λ."""

    def level(root: float, edge: float, side: int, index: int) -> float:
        matrix = secular(edge + side * root**2)  # F is smooth in the root of the distance
        return math.nan if matrix is None else float(np.sort(np.linalg.eigvals(matrix).real)[index])

    for side in (-1, 1):
        edge = side * (maximum_modulus(secular.operator.shifted(side).band) - 1)
        nearest = next(root for root in np.geomspace(1e-7, 1, 15) if not math.isnan(level(root, edge, side, 0)))
        for index in range(secular.operator.corner.rank):
            if not level(nearest, edge, side, index) < 0:
                break
            function = partial(level, edge=edge, side=side, index=index)
            yield edge + side * bracketed_root(function, nearest, 2, EPS / 4, "an eigenvalue") ** 2


def _section_seeds(operator: Parts, needed: int, size: int) -> Array:
    """Eigenvalues of a finite section whose eigenvectors decay."""
    if needed > MAX_SECTION:
        raise TooLargeError(
            f"eig needs the correction's size plus the bandwidth, {needed:,}, to be at most {MAX_SECTION:,}, unless "
            "the rank is low and the factors are smooth; if the entries decay, a larger tol shortens both"
        )
    values, vectors = np.linalg.eig(operator.window(np.arange(size), np.arange(size)))
    return values[np.linalg.norm(vectors[(needed + 3 * size) // 4 :], axis=0) < 0.2]


def _krylov_seeds(operator: Parts) -> Array | None:
    """Ritz values on a block Krylov space of U, or None if it fails to resolve some point far from the curve."""
    band, left, rank = operator.band, operator.corner.left, operator.corner.rank
    size = rank * _KRYLOV_STEPS
    length = max(left.shape[1] + (_KRYLOV_STEPS + 1) * band.lower, size + rank)
    check_entries(2 * size, length, "the Krylov space of eig")
    basis, images = np.zeros((2, size + rank, length), float if operator.is_real else complex)
    block, generator = padded(left, length), np.random.default_rng(0)
    for start in range(0, size + rank, rank):
        # A block that has lost rank is completed by this noise, which takes more passes to orthogonalise.
        block = block + EPS * generator.standard_normal(block.shape) / math.sqrt(length)
        for _ in range(3):
            block = np.linalg.qr((block - (block @ basis[:start].conj().T) @ basis[:start]).T)[0].T
        basis[start : start + rank] = block
        block = images[start : start + rank] = padded(operator.apply(block), length)
    projected = basis.conj() @ images[:size].T
    square, leak = projected[:size], projected[size:]
    turns = np.exp(2j * np.pi * (np.arange(12) + 0.3) / 12)
    points = band.evaluate(np.outer(np.exp(_RESOLVED_DECAY * np.array([-2, -1, 1, 2])), turns).ravel())
    polygon = curve(band)
    far = np.abs(polygon - points[:, None]).min(axis=1) > _NEAR * np.abs(polygon - polygon.mean()).max()
    for point in points[far & (windings(polygon, points) == 0)] if len(band.coefficients) > 1 else []:
        solved = np.linalg.solve(square - point * np.eye(size), np.eye(size, rank))
        if np.linalg.norm(leak @ solved) > _SEED_RESIDUAL * np.linalg.norm(solved) * np.linalg.norm(leak, 2):
            return None
    values, vectors = np.linalg.eig(square)
    return values[np.linalg.norm(leak @ vectors, axis=0) < 3 * _SEED_RESIDUAL * band.norm()]


def _scan(secular: Secular, side: int, refine: bool) -> tuple[list[complex], bool]:
    """Points z on one side of the unit circle at which F(a(z)) is nearest to singular, and whether F was resolved."""
    band = secular.operator.band
    few = len(band.coefficients) <= FEW_COEFFICIENTS
    count = 64 + 16 * len(band.coefficients) if few else 128
    offset = side * (1e-3 if few else 1e-2 / max(1, len(band.coefficients) / 200))
    angles, values = np.zeros(0), np.zeros(0, complex)
    new = 2 * np.pi * np.arange(count) / count
    while len(new) and len(angles) + len(new) <= count * (_MAX_REFINEMENT if refine else 1):
        found = [secular.smallest(value) for value in band.evaluate(np.exp(offset + 1j * new)).tolist()]
        angles, values = np.append(angles, new), np.append(values, [np.nan if f is None else f for f in found])
        order = angles.argsort()
        angles, values = angles[order], values[order]
        following, gaps = np.roll(values, -1), np.diff(angles, append=2 * np.pi)
        jumps = np.abs(following - values) > 0.75 * np.minimum(np.abs(following), np.abs(values))
        new = (angles + gaps / 2)[jumps & (gaps > abs(offset))]
    sizes = np.nan_to_num(np.abs(values), nan=np.inf)
    beside = np.array([np.roll(sizes, 1), np.roll(sizes, -1)])
    # A zero within some tens of grid steps shows as a local minimum that is not flat.
    dips = np.isfinite(sizes) & (sizes <= beside.min(axis=0)) & (beside.max(axis=0) > 1.001 * sizes)
    return np.exp(offset + 1j * angles[dips]).tolist(), not len(new)


def candidates(secular: Secular) -> Iterator[complex | None]:
    """Values at which F is singular, with repeats."""
    operator = secular.operator
    band, rank = operator.band, operator.corner.rank
    if rank <= _BRACKETED_RANK and len(band.coefficients) > 1 and _is_hermitian(operator):
        yield from _bracketed(secular)
        return
    needed = max(operator.corner.shape) + max(band.lower, band.upper)
    size = min(3 * needed + 120, max(needed + 200, 600))
    thin = 2 * rank * _KRYLOV_STEPS <= min(size, MAX_SECTION) and len(band.coefficients) <= FEW_COEFFICIENTS
    seeds = None if thin else _section_seeds(operator, needed, size)
    scans = [_scan(secular, side, thin) for side in (-1, 1)] if len(band.coefficients) > 1 else []
    if seeds is None and all(resolved for _, resolved in scans):
        seeds = _krylov_seeds(operator)
    seeds = (_section_seeds(operator, needed, size) if seeds is None else seeds).astype(complex)
    # The eigenvalues of a real operator come in conjugate pairs, so one of each is enough.
    for seed in seeds[(windings(curve(band), seeds) == 0) & ((seeds.imag >= 0) | (not operator.is_real))].tolist():
        yield secant(secular.smallest, seed, 1e-8)

    def symbol(z: complex) -> complex:
        return complex(band.evaluate(np.array([z]))[0])

    def beside_curve(z: complex) -> complex | None:
        # In z the function is smooth even at the ends of a flat curve, where in λ it has a square root.
        return secular.smallest(symbol(z)) if abs(abs(z) - 1) * len(band.coefficients) < 3 else None

    for seed in (seed for dips, _ in scans for seed in dips if seed.imag > -1e-9 or not operator.is_real):
        if (z := secant(beside_curve, seed, 1e-6)) is not None:
            yield symbol(z)
