"""A ready-made chain, which also knows how long a job stays."""

from collections.abc import Callable
from typing import Any

from qtoeplitz import InvalidInputError
from qtoeplitz._inputs import as_integer, as_tolerance

from .._calls import check_parameters
from .._chain import Chain
from .._time import PassageSteps, PassageTime


class QueueingChain(Chain):
    """A ready-made `Chain`, which also knows how long a job stays.

    Its first coordinates, q0, q1 and so on, count the jobs in each queue. Its parameters are the arguments of the
    function that made it. It has all the methods of a `Chain`, and its attributes `start` and `time`.
    """

    _makes: Callable[..., "QueueingChain"]
    #: For each stream of arrivals, a function from the stationary law and ``tol`` to the law of a job's time.
    _sojourns: list[Callable[..., Any]]
    _laws: dict[float, Any]

    def __init__(
        self,
        makes: Callable[..., "QueueingChain"],
        moves: Callable[..., Any],
        queues: int,
        phases: dict[str, Any],
        sojourns: list[Callable[..., Any]],
    ) -> None:
        super().__init__(moves, (*[0] * queues, *phases.values()))
        self._moves.names = (*(f"q{k}" for k in range(queues)), *phases)
        vars(self).update(_makes=makes, _sojourns=sojourns, _laws={})

    def __reduce__(self) -> tuple[Any, ...]:
        return self._makes, tuple(self.parameters.values())

    def replace(self, /, **parameters: Any) -> "QueueingChain":
        """Return the same model with other values of some of its arguments."""
        check_parameters(parameters, self.parameters)
        return self._makes(**{**self.parameters, **parameters})

    def stationary(self, *, tol: float = 1e-6, method: str = "auto", callback: Any = None) -> Any:
        """Return the stationary law, as for any `Chain`."""
        self._laws[as_tolerance(tol)] = law = super().stationary(tol=tol, method=method, callback=callback)
        return law

    def sojourn_time(self, queue: int | str | None = None, *, tol: float = 1e-6) -> PassageTime | PassageSteps:
        """Return the law of the time from the arrival of an admitted job until it leaves.

        Parameters
        ----------
        queue
            For a model in which each queue has its own arrivals, the job's queue: its position, or a name such as
            ``"q0"``.
        tol
            A value whose estimated relative error is larger comes with an `AccuracyWarning`.

        Returns
        -------
        PassageTime
            A distribution with the methods of `scipy.stats`.

        Raises
        ------
        UnstableError
            If the model is overloaded.

        Examples
        --------
        >>> from randomwalk import models
        >>> print(f"{models.tandem(1, [2, 3]).sojourn_time().sf(1):.6f}")
        0.600424
        """
        count = len(self._sojourns)
        if queue is not None and count == 1:
            raise InvalidInputError("all jobs of this model arrive alike, so sojourn_time takes no queue")
        index = 0 if count == 1 else self.names.index(queue) if queue in self.names else queue
        if index is None or isinstance(index, str) or as_integer(index, "queue", 0) >= count:
            raise InvalidInputError(f"sojourn_time needs a queue from 0 to {count - 1}, not {queue!r:.80}")
        law = self._laws.get(as_tolerance(tol)) or self.stationary(tol=tol)
        return self._sojourns[int(index)](law, tol=tol)
