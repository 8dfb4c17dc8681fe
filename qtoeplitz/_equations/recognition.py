"""Recognise the blocks of a Markov chain in a quadratic equation.

That allows a warning when they are given in the wrong kind of time, and tells when G needs a limit term 1·vᵀ.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._arithmetic import Parts, combine, real_part
from .._base import EPS, Array
from .._errors import NotApplicableError, SingularError, TooLargeError, warn
from .._symbols import inner
from .markov import solve_generator

#: Row sums and drifts below this share of the rates count as zero.
_ROUNDING = 64 * EPS
#: Rows whose sums are off by less than this still count as stochastic, as in a table printed to three digits.
_TABLE_ROUNDING = 5e-3
#: The rows of an operator's boundary, and the columns, whose signs are looked at.
_WINDOW = 256


def warn_if_wrong_time(blocks: Sequence[Array] | Sequence[Parts], time: str | None) -> None:
    """Warn if the blocks are those of a chain in the other kind of time."""
    if time == "continuous":
        return
    entries, sums = zip(*map(_entries_and_sums, blocks), strict=True)
    if any(np.iscomplexobj(block) and block.imag.any() for block in entries):
        return
    down, local, up = (block.real for block in entries)
    longest = max(map(len, sums))
    totals = sum(np.append(each, np.full(longest - len(each), each[-1])) for each in sums)
    size = max(float(np.abs(block).max()) for block in (down, local, up))
    if not _are_rates(down, local, up):
        return
    if time is None and local.min() >= -_ROUNDING and np.abs(totals - 1).max() <= _TABLE_ROUNDING:
        warn(
            "the blocks are nonnegative and their rows sum to one, but the equation solved is down + local G + "
            "up G^2 = 0; for a chain in discrete time pass time='discrete', or time='continuous' if this is meant"
        )
    elif time == "discrete" and local.diagonal().max() < 0 and np.abs(totals).max() <= _ROUNDING * size:
        warn(
            "the rows of the blocks sum to zero, but the equation solved is down + local G + up G^2 = G; for "
            "rates, or if the identity has been subtracted already, pass time='continuous'"
        )


def _are_rates(down: Array, local: Array, up: Array) -> bool:
    """Whether no entry off the diagonal of ``local`` is negative."""
    size = max(float(np.abs(block).max()) for block in (down, local, up))
    return bool(min(down.min(), up.min(), (local - np.diag(local.diagonal())).min()) >= -_ROUNDING * size)


def _entries_and_sums(block: Array | Parts) -> tuple[Array, Array]:
    """A leading square of a block, and its row sums, of which the last stands for all further rows."""
    if not isinstance(block, Parts):
        return block, block.real.sum(axis=1)
    if not block.is_real:
        return np.array([[1j]]), np.zeros(1)
    if block.is_finite and 0 < block.shape[0] <= _WINDOW:
        return _entries_and_sums(block.dense())
    indices = np.arange(min(max(*block.corner.shape, len(block.limit)) + len(block.band.coefficients), _WINDOW))
    near, far = block.row_sums()
    entries = block.head()._replace(limit=block.limit).window(indices, indices)
    return entries, np.append(near, 0) + far + block.limit.sum()


def row_sum_needing_limit(blocks: Sequence[Parts]) -> complex | None:
    """The common row sum of G, if G needs a limit term to reach it; otherwise None.

    That is known only for the blocks of a Markov chain, up to scaling. Blocks that have a limit of their own pass it on
    to the iterates, so they give None.
    """
    if any(len(block.limit) for block in blocks) or (found := _as_generator(*blocks)) is None:
        return None
    generator, factor = found
    # Only a chain's drift tells that the solution with these row sums is the minimal one.
    needs_limit = _symbol_loses_mass(*generator) and _are_rates(*(_entries_and_sums(block)[0] for block in generator))
    return 1 / factor if needs_limit else None


def _as_generator(down: Parts, local: Parts, up: Parts) -> tuple[tuple[Parts, Parts, Parts], complex] | None:
    """The blocks scaled to rates whose far rows sum to zero and do not drift down, if they can be, and c.

    A common factor leaves G as it is, and (c down, local, up / c) has the solution c G.
    """
    diagonal = -local.band.coefficients[local.band.lower].item()
    totals = [block.band.coefficients.sum().item() for block in (down, local, up)]
    if abs(diagonal) <= EPS * local.norm():
        return None
    # The signs, or the complex phases, of ``down`` and ``up`` are those of the common factor times c and 1 / c.
    common = diagonal / abs(diagonal)
    rising = totals[2] / abs(totals[2]) if totals[2] else common
    turned = down.scaled(rising / common**2), local.scaled(1 / common), up.scaled(1 / rising)
    if any(not b.is_real and real_part(b.scaled(1j), EPS).norm() > _ROUNDING * b.norm() for b in turned):
        return None
    down, local, up = (block if block.is_real else real_part(block, EPS) for block in turned)
    if any(block.band.coefficients.min() < -_ROUNDING * block.norm() for block in (down, up)):
        return None
    fall, rise, leave = abs(totals[0]), abs(totals[2]), -float(local.band.coefficients.sum())
    if abs(fall + rise - leave) <= _ROUNDING * local.norm() and rise >= fall * (1 - _ROUNDING):
        return (down, local, up), rising / common
    if leave <= 0 or not rise or (square := 1 - 4 * (fall / leave) * (rise / leave)) < 0:
        return None
    # Rows sum to zero where c fall + rise / c = leave, and the level rises at the smaller root.
    factor = 2 * rise / leave / (1 + math.sqrt(square))
    return (down.scaled(factor), local, up.scaled(1 / factor)), factor * rising / common


def _symbol_loses_mass(down: Parts, local: Parts, up: Parts) -> bool:
    """Whether the G of a Markov chain is stochastic though its symbol is not (Ferragina, Proposition 3.1).

    If far phases do not drift down the levels, the symbol of G loses mass. Yet G is stochastic if
    the phase returns to its boundary, and the level drifts down on average.
    """
    scale = local.norm()
    (down_near, down_far), (up_near, up_far) = down.row_sums(), up.row_sums()
    phases = combine([(1, down), (1, local), (1, up)], EPS)
    near, _ = phases.row_sums()
    if up_far <= down_far * (1 + _ROUNDING):
        raise NotApplicableError(
            f"G is not quasi-Toeplitz, even with a limit: far from the boundary the level rises at rate {up_far:.6g} "
            f"and falls at rate {down_far:.6g}, so it has no drift; take the other coordinate as the level"
        )
    phase_drift = phases.band.powers @ phases.band.coefficients
    if np.abs(near).max(initial=0) > 1e3 * _ROUNDING * scale or phase_drift >= -_ROUNDING * scale:
        return False
    try:
        law = solve_generator(phases.scaled(1 / scale), np.ones(max(len(near), 1)), np.ones(1), EPS)
    except (SingularError, TooLargeError):
        return False
    return up_far - down_far + (inner(law, up_near) - inner(law, down_near)) / law.sum() <= _ROUNDING * scale
