"""Symmetries of a table: phases that can be lumped, and counters that can be exchanged."""

import itertools
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qtoeplitz._base import EPS, Array

from .table import MoveTable

#: Rates that are sums of the same numbers, in another order, differ by no more than this share.
_SAME = 16 * EPS
#: No symmetry is sought among more moves than this.
_MAX_MOVES = 10**6


class Lumping(NamedTuple):
    """A table on classes of phases, made of some ``moves`` of the whole.

    ``classes`` has the class of each phase. ``shares`` has, by phase and cell, its part of its class's probability.
    """

    table: MoveTable
    moves: Array
    classes: Array
    shares: Array


def _numbered(*columns: Array) -> Array:
    """A number for each distinct row."""
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()


def _all_alike(kinds: Array, members: Array, rates: Array, expected: Array) -> bool:
    """Whether each kind of move adds up to the same rate for as many members as its moves expect."""
    pairs = _numbered(kinds, members)
    first, sums = np.unique(pairs, return_index=True)[1], np.bincount(pairs, rates)
    kinds, counts = kinds[first], np.bincount(kinds[first])
    means = (np.bincount(kinds, sums) / counts)[kinds]
    return bool((counts[kinds] == expected[first]).all() and (np.abs(sums - means) <= _SAME * means).all())


def _equivalent_phases(table: MoveTable, hints: Sequence[Hashable]) -> Array:
    """Classes of the phases that have one hint, and that far from the axes cannot be told apart."""
    inside, numbers = table.take(np.flatnonzero(table.in_tail.all(axis=1))), dict[Hashable, int]()
    rows = list(zip(*(part.tolist() for part in (inside.source, inside.target, inside.step, inside.rate)), strict=True))
    classes = [numbers.setdefault(hint, len(numbers)) for hint in hints]
    for _ in range(table.phases):
        moves, count = [list[tuple[int, tuple[int, ...], str]]() for _ in classes], len(numbers)
        for source, target, step, rate in rows:
            moves[source].append((classes[target], tuple(step), f"{rate:.12g}"))
        numbers = {}
        classes = [
            numbers.setdefault((old, *sorted(own)), len(numbers)) for old, own in zip(classes, moves, strict=True)
        ]
        if len(numbers) in (count, table.phases):
            break
    return np.array(classes)


def lump(table: MoveTable, hints: Sequence[Hashable]) -> Lumping | None:
    """Merge phases with equal hints, if states that differ only in those both leave and are entered alike.

    Leaving alike makes the classes a Markov chain, and being entered alike makes their members equally likely.
    """
    if len(table.rate) > _MAX_MOVES or (classes := _equivalent_phases(table, hints)).max() + 1 == table.phases:
        return None
    counts = np.zeros((classes.max() + 1, *table.shape[1:]), int)
    np.add.at(counts, classes, table.alive)
    real = box = table.take(table.rate > 0)
    kinds = _numbered(classes[real.source], real.cell, classes[real.target], real.step, real.reset)
    if not _all_alike(kinds, real.source, real.rate, counts[classes[real.source], *real.cell.T]):
        return None
    inner = np.maximum(table.boundary, table.fixed_reach) + table.reach
    for axis, size in enumerate(inner + table.reach + 1):
        if len((box := box.spelled_out(axis, size)).rate) > _MAX_MOVES:
            return None
    box = box.take(np.flatnonzero((box.landing <= inner).all(axis=1)))
    kinds = _numbered(classes[box.source], box.cell, classes[box.target], box.landing)
    if not _all_alike(
        kinds, box.target, box.rate, counts[classes[box.target], *np.minimum(box.landing, table.boundary).T]
    ):
        return None
    groups = _numbered(classes[table.source], table.cell)
    moves = np.flatnonzero(table.source == table.source[np.unique(groups, return_index=True)[1]][groups])
    kept = table.take(moves)
    lumped = replace(kept, phases=len(counts), source=classes[kept.source], target=classes[kept.target])
    return Lumping(lumped, moves, classes, table.alive / counts[classes].clip(1))


def exchangeable(table: MoveTable) -> tuple[int, ...]:
    """For each counter, the first one with which it can change places and leave the table as it is."""
    count = len(table.boundary)
    firsts = list(range(count))
    for a, b in itertools.combinations(range(count) if len(table.rate) <= _MAX_MOVES else (), 2):
        if firsts[a] == a and firsts[b] == b and table.boundary[a] == table.boundary[b]:
            both = table, table.on_axes([{a: b, b: a}.get(axis, axis) for axis in range(count)])
            kinds = _numbered(np.concatenate([np.column_stack([s.node, s.target, s.step, s.reset]) for s in both]))
            if _all_alike(kinds, np.repeat([0, 1], len(table.rate)), np.tile(table.rate, 2), np.full(len(kinds), 2)):
                firsts[b] = a
    return tuple(firsts)
