"""What is known of the stability of a chain."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from qtoeplitz._base import Array

Kind = Literal["positive recurrent", "null recurrent", "transient", "undecided"]


@dataclass(frozen=True)
class Stability:
    """The class of a walk or a chain, and the drifts that decide it.

    >>> from randomwalk import models
    >>> stability = models.jsq(1.1).stability()
    >>> print(stability.kind, bool(stability))
    transient False
    """

    kind: Kind
    reason: str

    def __bool__(self) -> bool:
        """True if it is positive recurrent."""
        return self.kind == "positive recurrent"


class Verdict(NamedTuple):
    """The stability, the moves by which the chain escapes if it does, and whether it may still have a law."""

    stability: Stability
    escape: Array | None = None
    may_be_stable: bool = False
