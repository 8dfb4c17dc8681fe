"""A chain as a finite linear system x' = x Q, in which x is a law or its modes."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from qtoeplitz._base import Array

Resolvent = Callable[[Array], Array]
#: Up to this ratio of the speed to the shift, the subtraction in the pivots of an LU costs under 1e-9.
MAX_LU_STIFFNESS = 3e6


class System(ABC):
    """``x @ mass`` is the probability of not being in the target, and ``x @ exits`` the rate of entering it.

    No state is left faster than at ``speed``, which is 1 in discrete time. Costs are in operations of about a
    nanosecond.
    """

    discrete: bool
    speed: float
    mass: Array
    exits: Array
    #: Whether x holds modes, so that sums over it subtract.
    signed: bool
    step_cost: float
    #: In discrete time, a number of steps after which every cycle closes.
    period = 1
    #: The share of its probability that it may lose in a stretch of time.
    loss = 1e-20
    #: The largest relative error that an iterative solve has reported.
    solve_error = 0.0
    #: If it is fixed: the standard deviations, and the steps more, by which uniformisation goes past its mean.
    spread: tuple[int, int] | None = None
    #: The factor by which its steps have magnified rounding.
    growth = 1.0

    @abstractmethod
    def step(self, x: Array) -> Array:
        """x (I + Q / speed)."""

    @abstractmethod
    def solver_cost(self, shift: float) -> float:
        """What `solver` and some forty solves cost, or infinity if they are past the limits."""

    @abstractmethod
    def solver(self, shift: float) -> Resolvent:
        """The map from x to x (shift - Q)⁻¹."""

    def during(self, time: float, length: float) -> "tuple[System, float]":
        """The system that takes the steps of a stretch, and the stretch's length, which it may shorten."""
        return self, length

    def rates_of_ending(self, rows: Array) -> Array:
        """Those of the vectors from which it has just stepped."""
        return rows @ self.exits

    def integrands(self, rows: Array) -> Array:
        """What is integrated over time, for the vectors from which it has just stepped."""
        return rows

    def power(self, stride: int) -> "System | None":
        """In discrete time, the system of so many steps at once, if it can be formed."""
        return self if stride == 1 else None


class Model:
    """What holds a system, and may enlarge it. A larger system keeps the places of the smaller."""

    def __init__(self, system: System) -> None:
        self.system = system

    @property
    def may_grow(self) -> bool:
        """Whether it may turn a stretch of time down."""
        return False

    def accepts(self, x: Array, absorbed: float) -> bool:
        """Whether the system sufficed to get to x. If not, it has been enlarged.

        ``absorbed`` is the size of the answer so far, beside which errors are judged.
        """
        return True

    def take_lost(self, x: Array) -> float:
        """Take out of x what has left the system, and return that."""
        return 0.0
