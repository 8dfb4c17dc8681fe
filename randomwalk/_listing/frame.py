"""Listed states as the frame of a law, or as a matrix."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qtoeplitz._base import Array, cached_property

from .._calls import CHUNK, Coding, MoveFunction, StateIndex, is_label
from .._model import Frame, Values, as_floats
from .states import StateList


class Decoded(Sequence[Values]):
    """Rows of codes, which become states when they are asked for."""

    def __init__(self, coding: Coding, rows: Array) -> None:
        self.coding, self.rows = coding, rows

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> Any:
        return (
            self.coding.decode(self.rows[index])
            if isinstance(index, slice)
            else self.coding.decode(self.rows[[index]])[0]
        )

    def __iter__(self) -> Iterator[Values]:
        for first in range(0, len(self), CHUNK):
            yield from self[first : first + CHUNK]


@dataclass(frozen=True, eq=False)
class ListedFrame(Frame):
    """Each phase is a whole state, and there is no counter."""

    phases: Decoded
    #: The coordinates that may go on below zero.
    signed: tuple[int, ...] = ()

    @classmethod
    def of(cls, listed: StateList, which: Array) -> "ListedFrame":
        """Some states of a list."""
        return cls(listed.moves.names, Decoded(listed.coding, listed.rows[which]), (), signed=listed.moves.signed)

    @cached_property
    def _index(self) -> StateIndex:
        (index := StateIndex(len(self.names))).add(self.phases.rows)
        return index

    def locate_all(self, columns: Sequence[Array]) -> Array:
        return self._index.find(np.column_stack(list(map(self.phases.coding.find, itertools.count(), columns))))[
            :, None
        ]

    def labels(self, coordinate: int) -> Any:
        coding, codes = self.phases.coding, self.phases.rows[:, coordinate]
        return coding.column(coordinate, codes) if coding.labels(coordinate) else codes

    @cached_property
    def numeric(self) -> list[Array | None]:
        columns = []
        for axis, codes in enumerate(self.phases.rows.T):
            distinct, where = np.unique(codes, return_inverse=True) if is_label(codes.min()) else (None, None)
            columns.append(
                codes * 1.0 if distinct is None else as_floats(self.phases.coding.column(axis, distinct))[where]
            )
        return columns


def full_matrix(moves: MoveFunction, starts: Iterable[Values]) -> tuple[Any, list[Values]]:
    """The generator or the transition matrix on all the states that can be reached, and those states."""
    from scipy.sparse import csr_array, diags

    if not (listed := StateList(moves, starts)).grow():
        raise listed.too_large()
    totals = (rates := listed.matrix()) @ np.ones(listed.size)
    return csr_array(rates + diags((1 - totals).clip(0) if moves.discrete else -totals)), listed.states()
