"""A chain of many coordinates whose moves factor.

Each *term* is a kind of move. It changes a few coordinates, at a rate that is a product of functions of one
coordinate each. So the generator is a short sum of Kronecker products, however many states there are.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from qtoeplitz._base import Array, cached_property

from .fold import Values


@dataclass(frozen=True, eq=False)
class Axis:
    """The values of one coordinate. The last of a counter stands for all larger ones too: for its *tail*.

    One that ``is_cut`` may go higher than its values, as its rates never settle.
    """

    name: str
    values: Sequence[Any]
    is_counter: bool = False
    is_cut: bool = False

    @cached_property
    def _places(self) -> dict[Any, int]:
        return {value: k for k, value in enumerate(self.values)}

    def place(self, value: Any) -> int | None:
        """The position of a value, which for a counter may lie beyond the last."""
        if self.is_counter and isinstance(value, int):
            return value - self.values[0] if value >= self.values[0] else None
        return self._places.get(value)


class Change(Protocol):
    """What a move does to one coordinate."""

    def outcomes(self, value: Any) -> Iterable[tuple[Any, float]]:
        """The values that follow, each with a factor of the rate."""


@dataclass(frozen=True)
class Add:
    step: int

    def outcomes(self, value: Any) -> Iterable[tuple[Any, float]]:
        return [(value + self.step if self.step else value, 1.0)]


@dataclass(frozen=True)
class SetTo:
    value: Any

    def outcomes(self, value: Any) -> Iterable[tuple[Any, float]]:
        return [(self.value, 1.0)]


#: For some axes, a change and the factor of the rate at each value, or one for them all.
Term = dict[int, tuple[Change, Array]]


class Parts(NamedTuple):
    """A coordinate that is always a tuple of one length counts as so many. ``lengths`` is 0 for any other."""

    names: tuple[str, ...]
    lengths: tuple[int, ...]

    @classmethod
    def of(cls, names: tuple[str, ...], states: Sequence[Values]) -> "Parts":
        """As some states suggest."""
        found = ({len(x) if type(x) is tuple else 0 for x in column} for column in zip(*states, strict=True))
        return cls(names, tuple(lengths.pop() if len(lengths) == 1 else 0 for lengths in found))

    def axes(self, coordinate: int) -> range:
        """The positions of a coordinate's parts."""
        first = sum(length or 1 for length in self.lengths[:coordinate])
        return range(first, first + (self.lengths[coordinate] or 1))

    def split_names(self) -> tuple[str, ...]:
        pairs = zip(self.names, self.lengths, strict=True)
        return self.split([tuple(f"{name}[{k}]" for k in range(n)) if n else name for name, n in pairs])

    def split(self, state: Sequence[Any]) -> Values:
        return tuple([part for x, n in zip(state, self.lengths, strict=True) for part in (x if n else (x,))])

    def joined(self, parts: Sequence[Any]) -> Values:
        rest = iter(parts)
        return tuple([tuple([next(rest) for _ in range(n)]) if n else next(rest) for n in self.lengths])


class Network(NamedTuple):
    """The axes of the ``parts`` of the user's coordinates, and then one for each clock; and the terms on them.

    ``start`` has a value for each axis.
    """

    parts: Parts
    axes: list[Axis]
    terms: list[Term]
    start: Values
