"""The chain that users hold."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from threading import RLock
from typing import Any

from qtoeplitz import Progress
from qtoeplitz._base import as_tolerance, check_choice

from ._discovery import Moves, as_state, describe
from ._laws import ChainLaw
from ._methods import Analysis, report, reporting
from ._structure import Stability


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Chain:
    """A Markov chain, from one plain function that tells its moves.

    Parameters
    ----------
    moves
        Takes the coordinates of a state, which its parameters name. It yields or returns (next state, rate)
        pairs, or returns a dict of them. Rates to one state add up, and a move of rate zero is no move.
    start
        A state. The chain is what can be reached from it. Each coordinate is an integer or a hashable label.
    time
        With ``"discrete"`` the rates are probabilities, and what they leave of 1 stays put.

    Nothing else is declared: ``print(chain)`` tells what tracing the function has found.

    >>> chain = Chain(lambda jobs: {jobs + 1: 1, jobs - 1: 2 * (jobs > 0)}, start=0)
    >>> round(chain.stationary().mean("jobs"), 12)
    1.0
    """

    start: tuple[Any, ...]
    time: str
    _moves: Moves
    _lock: Any

    def __init__(self, moves: Callable[..., Any], start: Any, time: str = "continuous") -> None:
        check_choice(time, "time", ("continuous", "discrete"))
        state = as_state(start)
        vars(self).update(start=state, time=time, _moves=Moves(moves, len(state), time == "discrete"), _lock=RLock())

    def __reduce__(self) -> tuple[Any, ...]:
        return Chain, (self._moves.function, self.start, self.time)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the coordinates."""
        return self._moves.names

    @cached_property
    def _analysis(self) -> Analysis:
        return Analysis(self._moves, self.start)

    @property
    def counters(self) -> tuple[str, ...]:
        """The names of the coordinates that have no upper bound."""
        with self._lock:
            return tuple(self.names[axis] for axis in self._analysis.counters)

    def stability(self) -> Stability:
        """Classify the chain from its drifts, as positive recurrent, null recurrent, transient or undecided."""
        with self._lock:
            return self._analysis.stability

    def stationary(self, *, tol: float = 1e-6, callback: Callable[[Progress], object] | None = None) -> ChainLaw:
        """Return the stationary law, by the cheapest route that is exact; its ``method`` says which.

        It aims at a relative error of 1e-10. ``tol`` is the largest estimated relative error that passes without
        a word: means that miss it raise ``ConvergenceError``, and a tail, quantile or expectation that does comes
        with an `AccuracyWarning`. Raises ``UnstableError`` if there is no such law.

        ``callback`` receives a `Progress` at each step of a long solve. Only the last has an ``iterate``: the law.
        """
        tol = as_tolerance(tol)
        with self._lock, reporting(callback):
            law = self._analysis.stationary(tol)
            report(law.residual, law)
        return law

    def __repr__(self) -> str:
        return f"<Chain of ({', '.join(self.names)}) from {self.start!a}>"

    def __str__(self) -> str:
        with self._lock:
            return describe(self._analysis.explorer, self._analysis.layout, self._analysis.counters)
