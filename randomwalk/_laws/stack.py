"""The laws at several times, held as one."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from qtoeplitz import InvalidInputError
from qtoeplitz._base import Array, frozen, require
from qtoeplitz._inputs import as_rng


class _Stack:
    """An array of things with one interface. What they answer is stacked, with the array's axes in front."""

    _members: Array
    #: A member to ask for the shapes of the answers if there are none.
    _sample: Any

    def __init__(self, members: list[Any], shape: tuple[int, ...], sample: Any) -> None:
        self._members, self._sample = np.fromiter(members, object, len(members)).reshape(shape), sample

    def _each(self, ask: Callable[[Any], Any]) -> Array:
        answers = [ask(member) for member in self._members.flat]
        return np.reshape(answers, self._members.shape + np.shape(answers[0] if answers else ask(self._sample)))

    def _mapped(self, ask: Callable[[Any], Any]) -> tuple[list[Any], tuple[int, ...], Any]:
        members = [ask(member) for member in self._members.flat]
        return members, self._members.shape, members[0] if members else ask(self._sample)

    def __len__(self) -> int:
        return len(self._members)


def _stacking(kind: type, *names: str) -> None:
    def stacked(name: str) -> Callable[..., Array]:
        def method(self: _Stack, *arguments: Any, **named: Any) -> Array:
            return self._each(lambda member: getattr(member, name)(*arguments, **named))

        method.__name__, method.__doc__ = name, f"Return ``{name}`` at each time, with the axes of the times in front."
        return method

    for name in names:
        setattr(kind, name, stacked(name))


class Marginals(_Stack):
    """The laws of one variable at several times, from `Laws.marginal`.

    It has the methods `pmf`, `logpmf`, `cdf`, `sf`, `logsf`, `ppf`, `isf`, `median`, `mean`, `var`, `std` and `moment`
    of a `Marginal`. Each result has the axes of the times in front.

    Examples
    --------
    >>> from randomwalk import Chain
    >>> Chain(lambda jobs: {jobs + 1: 2}, start=0).transient([1, 5]).marginal("jobs").ppf(0.9).tolist()
    [4.0, 14.0]
    """

    def interval(self, confidence: ArrayLike) -> tuple[Array, Array]:
        """Return the lower and the upper ends of `interval` at each time."""
        lower, upper = np.moveaxis(self._each(lambda member: member.interval(confidence)), self._members.ndim, 0)
        return lower, upper

    def rvs(self, size: Any = None, rng: Any = None) -> Array:
        """Return draws at each time. They are independent, and so no path of the chain."""
        rng = as_rng(rng)
        return self._each(lambda member: member.rvs(size, rng))

    def __repr__(self) -> str:
        return f"<{self._sample!r} at {self._members.size} times>"


class Laws(_Stack):
    """The laws of a chain at several times, from `Chain.transient` or `Chain.periodic`.

    ``laws[k]`` is the `ChainLaw` at ``times[k]``. The methods `pmf`, `logpmf`, `pmf_error`, `mean`, `var`, `std`,
    `cov`, `moment`, `expect`, `expect_error`, `pgf` and `rate` take the same arguments as those of one law. Each result
    has the axes of the times in front.

    Attributes
    ----------
    times : numpy.ndarray
        The times.
    names : tuple of str
        The names of the coordinates.

    Examples
    --------
    >>> from randomwalk import Chain
    >>> laws = Chain(lambda jobs: {jobs + 1: 2}, start=0).transient([1, 5])
    >>> print(laws.mean("jobs").round(6).tolist(), f"{laws[0].pmf(0):.6f}")
    [2.0, 10.0] 0.135335
    """

    def __init__(self, members: list[Any], shape: tuple[int, ...], sample: Any, times: Array) -> None:
        super().__init__(members, shape, sample)
        self.times, self.names = frozen(times), sample.names

    @property
    def method(self) -> str:
        """The name of the method that found the law at the latest time."""
        return (self._members.flat[self.times.argmax()] if self.times.size else self._sample).method

    def __getitem__(self, key: Any) -> Any:
        found = self._members[key]
        return (
            Laws(list(found.flat), found.shape, self._sample, self.times[key])
            if isinstance(found, np.ndarray)
            else found
        )

    def marginal(self, axis: str | int | Callable[..., Any]) -> Marginals:
        """Return the laws of a coordinate, or of a function of them all."""
        return Marginals(*self._mapped(lambda law: law.marginal(axis)))

    def before(self, event: Any) -> "Laws":
        """Return the laws that an event finds at each of the times."""
        return Laws(*self._mapped(lambda law: law.before(event)), self.times)

    def given(self, condition: Callable[..., Any]) -> "Laws":
        """Return the laws given a condition on the state, at each of the times."""
        return Laws(*self._mapped(lambda law: law.given(condition)), self.times)

    def to_frame(self, *coordinates: str | int, rest: float = 1e-9) -> Any:
        """Return the tables of the laws, one below the other, with a first column ``"time"``."""
        tables, _, first = self._mapped(lambda law: law.to_frame(*coordinates, rest=rest))
        table = require("pandas").concat(tables or [first[:0]], ignore_index=True)
        table.insert(0, "time", self.times.ravel().repeat([*map(len, tables)]), allow_duplicates=True)
        return table

    def waiting_time(self, *arguments: Any, **named: Any) -> NoReturn:
        """Raise an error: a waiting time belongs to one time of arrival, so ask ``laws[k]`` for it."""
        raise InvalidInputError("waiting_time needs the law at one time; pick one, as with laws[-1]")

    def after(self, event: Any) -> "Laws":
        """Return the laws just after an event at each of the times."""
        return Laws(*self._mapped(lambda law: law.after(event)), self.times)

    def __repr__(self) -> str:
        return f"<Laws of ({', '.join(self.names)}) at {self.times.size} times>"


_stacking(Marginals, "pmf", "logpmf", "cdf", "sf", "logsf", "ppf", "isf", "median", "mean", "var", "std", "moment")
_stacking(Laws, "pmf", "logpmf", "pmf_error", "mean", "var", "std", "cov", "moment", "expect", "expect_error", "pgf")
_stacking(Laws, "rate")
