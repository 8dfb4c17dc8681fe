"""What a solve must achieve and may spend, and the one loop that refines it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

#: The relative error of the means that a solve aims at, whatever larger ``tol`` it is given.
AIM = 1e-10
#: Work is counted in multiplications at the speed of a matrix product. About so many take a second.
SECOND = 2e10
#: The most work of one solve: a minute or two.
MAX_WORK = 150 * SECOND

Result = TypeVar("Result")


@dataclass(frozen=True)
class Budget:
    """A result must be within ``tol``, and may take ``work`` to get there.

    From there on it is refined towards ``aim`` by solves that each take no more than ``spare``.
    """

    tol: float
    aim: float = AIM
    work: float = MAX_WORK
    spare: float = SECOND

    def __post_init__(self) -> None:
        object.__setattr__(self, "aim", min(self.aim, self.tol))


@dataclass(frozen=True)
class Attempt(Generic[Result]):
    """A result. Its relative ``error`` must meet the tolerance, and its ``miss`` should meet the aim."""

    result: Result
    error: float
    miss: float


class Refinement(Generic[Result]):
    """Ever finer attempts at one result. Whoever makes them asks `affords` before each."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.best: Attempt[Result] | None = None

    @property
    def is_enough(self) -> bool:
        """Whether the best attempt is within the tolerance."""
        return self.best is not None and self.best.error <= self.budget.tol

    def affords(self, work: float) -> bool:
        """Whether a further attempt may take this much work."""
        return work <= min(self.budget.spare if self.is_enough else math.inf, self.budget.work)

    def better(self, best: Attempt[Result], new: Attempt[Result]) -> Attempt[Result]:
        """The attempt to keep."""
        return min(best, new, key=lambda attempt: (max(attempt.error, self.budget.tol), attempt.miss))

    def run(self, attempts: Iterable[Attempt[Result]], rounding: float = 0.0) -> bool:
        """Take attempts until one meets the aim, and return whether one did.

        It also stops when two in a row have gained nothing, if they are within the tolerance or within
        ``rounding``. Larger errors may rest for a while before they start to fall.
        """
        misses = []
        for attempt in attempts:
            if attempt.miss <= self.budget.aim and attempt.error <= self.budget.tol:
                self.best = attempt
                return True
            self.best = attempt if self.best is None else self.better(self.best, attempt)
            misses.append(attempt.miss)
            if len(misses) > 2 and misses[-3] / 2 < min(misses[-2:]) <= max(rounding, self.budget.tol):
                break
        return False
