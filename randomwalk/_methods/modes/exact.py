"""The law of a scheme with one counter, with no subtraction: a QBD above a stretch of any length."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qtoeplitz._base import Array, TooLargeError, check_entries
from qtoeplitz.finite._elimination import Factors, sparse_law, sparse_log_law
from qtoeplitz.finite._qbd import Tail, solve_tail

from ..._laws import Sequence, Step
from ..._structure import Scheme
from .levels import Levels, first_regular, grouped, single_step

#: The largest block of the tail: its phases times its longest step. It takes about a minute.
MAX_BLOCK = 4096


def _solve_tail(scheme: Scheme, index: Array) -> tuple[Tail, dict[int, Array]]:
    """The tail on the phases ``index``, and its resets to each level, by phase there."""
    tail, reach, size = scheme.take(scheme.in_tail[:, 0]), scheme.reach[0], len(index)
    if size * reach > MAX_BLOCK:
        raise TooLargeError(
            f"far out the chain has {size:,} phases and steps of {reach:,}, which need blocks of size "
            f"{size * reach:,}; the limit is {MAX_BLOCK:,}"
        )
    steps: dict[int, Array] = {}
    resets: dict[int, Array] = {}
    for step, reset in set(zip(tail.step[:, 0].tolist(), tail.reset[:, 0].tolist(), strict=True)):
        moves = tail.take((tail.step[:, 0] == step) & (tail.reset[:, 0] == reset))
        block = (resets if reset else steps)[step] = np.zeros((size, scheme.phases if reset else size))
        targets = moves.target if reset else index.searchsorted(moves.target)
        np.add.at(block, (index.searchsorted(moves.source), targets), moves.rate)
    exits = sum((block.sum(axis=1) for block in resets.values()), np.zeros(size))
    down, local, up = grouped(steps, size, reach)
    return solve_tail(down, local, up, np.tile(exits, reach)), resets


def solve_exact(scheme: Scheme) -> Levels:
    """The law of a scheme with one counter and one closed class, whose tail must drift down or be reset."""
    from scipy.sparse import csr_matrix

    if not scheme.boundary:  # the phase alone is one level
        steps = np.zeros((len(scheme.rate), 1), int)
        scheme = replace(scheme, boundary=(1,), cell=steps, step=steps, reset=steps > 0)
    phases, reach, top = scheme.phases, scheme.reach[0], first_regular(scheme)
    check_entries(top + reach, phases, "the law below the tail, by level and phase")
    index, near = np.flatnonzero(scheme.alive[:, -1]), scheme.spelled_out(0, top + reach)
    near = near.take(near.landing[:, 0] < top + reach)
    moves = [(near.cell[:, 0] * phases + near.source, near.landing[:, 0] * phases + near.target, near.rate)]
    group = (np.arange(top, top + reach)[:, None] * phases + index).ravel()

    def add(block: Array, columns: Array) -> None:
        i, j = np.nonzero(block)
        moves.append((group[i], columns[j], block[i, j]))

    tail = Tail(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0), 0, 0.0)
    if len(index):
        tail, resets = _solve_tail(scheme, index)
        add(tail.returns, group)
        for level, block in resets.items():
            # Scaled by the durations, R is substochastic with known exits, so I - R solves without subtraction.
            y, used = tail.duration[:, None], np.flatnonzero(block.any(axis=0))
            above = tail.R @ np.tile(block[:, used], (reach, 1))
            add(y * Factors(tail.R * y.T / y, 1 / y[:, 0]).solve(above / y), level * phases + used)
    source, target, rate = map(np.concatenate, zip(*moves, strict=True))
    alive = scheme.alive.T[np.arange(top + reach).clip(max=scheme.boundary[0])].ravel()
    number, real = alive.cumsum() - 1, (source != target) & (rate > 0)
    rates = csr_matrix((rate[real], (number[source[real]], number[target[real]])), (number[-1] + 1,) * 2)
    law = np.zeros(len(alive))
    law[alive] = sparse_law(rates)
    total = law[: top * phases].sum() + law[group] @ tail.duration
    step = Step(single_step(tail.R, len(index)), index, tail.duration)
    rows = Sequence(law[: top * phases].reshape(top, phases) / total, law[group] / total, step)
    return Levels(rows, tail.iterations, tail.residual, partial(_logarithms, rates, alive.reshape(-1, phases), total))


def solve_finite(rates: Any) -> Levels:
    """The law of a finite chain with these sparse rates, as one level."""
    law, nothing = sparse_law(rates), np.zeros(0)
    rows = Sequence(law[None], nothing, Step(np.zeros((0, 0)), np.zeros(0, int), nothing))
    residual = np.abs(rates.T @ law - (outflow := law * (rates @ np.ones(len(law))))).max() / (outflow.max() or 1)
    return Levels(rows, 0, float(residual), partial(_logarithms, rates, np.ones((1, len(law)), bool), 1.0))


def _logarithms(rates: Any, alive: Array, total: float) -> Array:
    logs = np.full(alive.shape, -np.inf)
    logs[alive] = sparse_log_law(rates) - np.log(total)
    return logs
