"""What is known of the stability of a chain."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from qtoeplitz._base import Array

Kind = Literal["positive recurrent", "null recurrent", "transient", "undecided"]


@dataclass(frozen=True)
class Stability:
    """Whether a chain or a walk has a stationary law. As a truth value, it is true if it is known to have one.

    Attributes
    ----------
    kind
        ``"positive recurrent"`` (stable), ``"null recurrent"`` (a drift is zero), ``"transient"`` (it can escape to
        infinity) or ``"undecided"``.
    reason
        A sentence with the drifts that decide it.

    Examples
    --------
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
