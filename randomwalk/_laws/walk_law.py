"""The stationary law of a walk, as users see it."""

import itertools
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qtoeplitz import InvalidInputError
from qtoeplitz._base import TINY, Array
from qtoeplitz._errors import warn
from qtoeplitz._inputs import as_array, as_integer, as_points, broadcast
from qtoeplitz._resources import check_entries, single_thread, take_window

from .._discovery import parameters
from .._structure import Frame, RateTable, Support
from .._tracing import Region, at_least, negated
from .functions import TRIED, disagreement, find_pieces, negates
from .law import Law
from .source import Piece
from .sums import FARTHEST, check_logarithm


class StationaryLaw(Law):
    """The stationary law π(m, n) of a walk, from `Walk.stationary`.

    ``pi[:50, :50]`` is a window of probabilities. The methods broadcast over arrays.

    Attributes
    ----------
    method
        The name of the method that ran.
    names
        The names of the coordinates, ``("m", "n")``.
    iterations
        Its steps of cyclic reduction, terms of a series, or fits of the kernel equation.
    residual
        The relative residual of the equations that it solved.

    Examples
    --------
    >>> from randomwalk import models
    >>> pi = models.jackson((1, 1), (2, 4), (0, 0)).stationary()
    >>> pi[:2, :2].round(6).tolist()
    [[0.375, 0.09375], [0.1875, 0.046875]]
    """

    _table: RateTable
    _support: Support
    _frame = Frame(("m", "n"), [(0, 0)], (0, 1))

    @single_thread
    def _entries(self, m: Any, n: Any, compute: Callable[[Array, list[Array]], Array], outside: float) -> Any:
        m, n = _as_pair(m, n)
        rows, columns = broadcast("m and n", as_points(m, "m"), as_points(n, "n"))
        check_entries(rows.size, 1, "the list of states")
        valid = np.all([(k >= 0) & (k < np.inf) & (k == np.floor(k)) for k in (rows, columns)], axis=0)
        result = np.full(valid.shape, outside)
        if valid.any():
            counters = [np.minimum(k[valid], FARTHEST).astype(np.int64) for k in (rows, columns)]
            result[valid] = compute(np.zeros(len(counters[0]), int), counters)
        return result[()]

    def pmf(self, m: ArrayLike, n: ArrayLike | None = None) -> Any:
        """Return the probability of state (m, n)."""
        return self._entries(m, n, lambda p, k: np.clip(self._source.entries(p, k, False).plain()[0], 0, 1) + 0.0, 0.0)

    def logpmf(self, m: ArrayLike, n: ArrayLike | None = None) -> Any:
        """Return log π(m, n). The kernel and compensation methods give it below the underflow threshold too."""
        for value, name in zip(_as_pair(m, n), "mn", strict=True):
            check_logarithm(as_points(value, name))
        return self._entries(
            m, n, lambda p, k: np.minimum(self._source.entries(p, k, False, -np.inf).log_value(), 0), -np.inf
        )

    def pmf_error(self, m: ArrayLike, n: ArrayLike | None = None) -> Any:
        """Return an estimate, from above, of the absolute error of ``pmf(m, n)``."""

        def compute(phases: Array, counters: list[Array]) -> Array:
            estimate = self._source.entries(phases, counters, True)
            # Subnormal floats are this coarse, whatever the method has achieved.
            return estimate.plain()[1] + np.where(estimate.error > 0, TINY * 2.0**-51, 0)

        return self._entries(m, n, compute, 0.0)

    def __getitem__(self, key: tuple[int | slice, int | slice]) -> Any:
        return take_window(key, lambda m, n: self.pmf(m[:, None], n))

    def moment(self, i: int, j: int) -> float:
        """Return E[M**i N**j]."""
        return self._moment([as_integer(i, "i", 0), as_integer(j, "j", 0)])

    def pgf(self, x: ArrayLike, y: ArrayLike) -> Any:
        """Return the generating function E[x**M y**N], for real or complex x and y where it converges.

        >>> from randomwalk import models
        >>> pi = models.jackson((1, 1), (2, 4), (0, 0)).stationary()
        >>> print(f"{pi.pgf(0.5, 1):.6f}")
        0.666667
        """
        return self._pgf([as_array(x, "x"), as_array(y, "y")])

    def _check_function(self, f: Callable[..., Any]) -> None:
        parameters(f, 2, "f")
        if not negates(f) and (found := disagreement(f, itertools.product(TRIED, TRIED))) and _takes_arrays(f):
            warn(
                f"a walk's law calls f on arrays, where the sum of two comparisons is their 'or': at {found[0]} it "
                f"gives {found[2]}, not {found[1]}. To count them write 1 * (m > 0) + (n > 0); for 'or' use |",
                UserWarning,
            )

    def _end(self, axis: int) -> float:
        return self._support.end(axis)

    def _pieces(self, f: Callable[..., Any]) -> list[Piece] | None:
        def plain(m: int, n: int) -> Any:
            return _evaluate(f, np.full((2, 2), m), np.full((2, 2), n))[0, 0]

        return find_pieces(f, plain, self._frame, self._domains, _takes_arrays(f))

    @cached_property
    def _domains(self) -> list[Region]:  # type: ignore[override]
        ends = enumerate(map(self._end, (0, 1)))
        return [tuple(negated(at_least(axis, 2, int(end) + 1)) for axis, end in ends if end < np.inf)]

    def _terms(self, f: Callable[..., Any], counters: list[Array], every: bool = False) -> tuple[Array, Array, Array]:
        values = _labelled(f, *counters) if every else _evaluate(f, *counters)
        used = np.ones(values.shape, bool) if every else values != 0
        m, n = (k[used] for k in counters)
        if not len(m):
            return np.zeros(0), np.zeros(0), np.zeros(0)
        probabilities, errors = self._source.entries(0 * m, [m, n], True).plain()
        return values[used], probabilities.clip(0), errors

    def balance_residual(self, rows: int, columns: int) -> Array:
        """Return the array |πQ| / π on the window ``[:rows, :columns]``, where Q is the generator.

        It is 0 where both vanish, and infinite where only π does.
        """
        rows, columns = as_integer(rows, "rows", 1), as_integer(columns, "columns", 1)
        table = self._table
        law = self[: rows + table.reach[0], : columns + table.reach[1]]
        net = np.abs(table.inflow(law) - law * table.spread(table.totals, *law.shape))[:rows, :columns]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(net == 0, 0, net / law[:rows, :columns])

    def __repr__(self) -> str:
        return f"<StationaryLaw by {self.method}: {self.iterations} iterations, residual {self.residual:.1e}>"


def _as_pair(m: Any, n: Any) -> tuple[Any, Any]:
    if n is None and not (isinstance(m, tuple) and len(m) == 2):
        raise InvalidInputError("a state has the coordinates (m, n); give each once")
    return m if n is None else (m, n)


def _takes_arrays(f: Callable[..., Any]) -> bool:
    with suppress(Exception), np.errstate(all="ignore"):
        return np.shape(f(*np.ones((2, 2, 2)))) == (2, 2)
    return False


def _labelled(f: Callable[..., Any], m: Array, n: Array) -> Array:
    """The values of a function that may give labels."""
    if _takes_arrays(f):
        with suppress(InvalidInputError):
            return _evaluate(f, m, n)
    values = map(f, m.ravel().tolist(), n.ravel().tolist())
    return np.fromiter((x.item() if isinstance(x, np.ndarray) else x for x in values), object, m.size).reshape(m.shape)


def _evaluate(f: Callable[[Array, Array], Any], m: Array, n: Array) -> Array:
    # Floats come first, since machine integers overflow without a sign. Python's own cannot.
    with np.errstate(all="ignore"):
        try:
            values = f(m.astype(float), n.astype(float))
        except (TypeError, ValueError, IndexError):  # it indexes with the state, or takes only numbers
            values = [f(*state) for state in zip(m.ravel().tolist(), n.ravel().tolist(), strict=True)]
            values = as_array(values, "the result of f").reshape(*m.shape, *np.shape(values[0]))
    values = as_array(values, "the result of f")
    if values.shape not in ((), m.shape):
        raise InvalidInputError(f"f must give one number a state, but its result has shape {values.shape}")
    return np.broadcast_to(values, m.shape)
