"""The interface of a method for stationary laws."""

from abc import ABC, abstractmethod
from typing import ClassVar

from .._budget import Budget
from .._laws import ChainLaw
from .._model import Frame
from .._sums import Source
from .problem import Problem

#: The cost of a method that is tried only when all others have failed.
LAST_RESORT = 1e20


class Solver(ABC):
    """A method. Its dataclass fields, if it has any, are its options."""

    #: What ``method=`` takes, and ``law.method`` tells.
    name: ClassVar[str]
    #: Whether it is accurate in every entry, however small.
    _exact: ClassVar[bool] = False
    #: Whether it needs the states or the cells, of which a chain with many coordinates has too many.
    _needs_generator: ClassVar[bool] = True
    _law: ClassVar[type[ChainLaw]] = ChainLaw

    @abstractmethod
    def _cost(self, problem: Problem) -> float:
        """About the work of a solve, or infinity if it is never to be chosen by itself.

        Raises `NotApplicableError`, with the reason, if the problem does not fit.
        """

    @abstractmethod
    def _solve(self, problem: Problem, budget: Budget) -> tuple[Frame, Source]:
        """The states of the law, and the sums over them with their errors."""
