"""The stationary law of a walk, as users see it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qtoeplitz import InvalidInputError, NotApplicableError
from qtoeplitz._base import EPS, TINY, Array, cached_property
from qtoeplitz._inputs import as_integer, as_points
from qtoeplitz._resources import take_window

from .._model import (
    QuadrantFrame,
    by_state,
    inflow,
    is_nearest_neighbour,
    longest_steps,
)
from .._sums import LOG_UNDERFLOW
from .law import ChainLaw
from .on_arrays import ArrayFunction


class StationaryLaw(ChainLaw):
    """The stationary law π(m, n) of a walk, from `Walk.stationary`.

    It has the methods of a `ChainLaw`, with the coordinates ``"m"`` and ``"n"``. They broadcast over arrays, and
    ``pi[:50, :50]`` is an array of probabilities.

    Attributes
    ----------
    method
        The name of the method that found the law.
    iterations
        Its number of steps of cyclic reduction, terms of a series, or fits of the kernel equation.
    residual
        The relative residual of the equations that it solved.
    N
        With ``"compensation"``: the series converge for m + n > N.
    series
        With ``"compensation"``: the `Series` whose sum is the law.
    level_axis
        With ``"cr"``: the coordinate that served as the level. With ``"modes"``, this attribute and those below are
        computed by ``"cr"`` when one of them is first used.
    G
        The minimal solution of down + local G + up G² = 0, as a `QT`.
    R
        The minimal solution of up + R local + R² down = 0, as a `QT`.
    power_iterations
        The number of steps that ``boundary="power"`` took.

    Examples
    --------
    >>> from randomwalk import models
    >>> pi = models.jackson((1, 1), (2, 4), (0, 0)).stationary()
    >>> pi[:2, :2].round(6).tolist()
    [[0.375, 0.09375], [0.1875, 0.046875]]
    """

    _frame: QuadrantFrame
    _function = ArrayFunction
    #: Gives what holds the attributes that only some methods have.
    _details: Callable[[], Any]

    def __init__(self, law: ChainLaw, details: Callable[[], Any]) -> None:
        super().__init__(law.method, law._frame, law._source.strict())
        vars(self).update(_details=details)

    def __getattr__(self, name: str) -> Any:
        if name not in ("N", "series", "level_axis", "G", "R", "power_iterations") or not hasattr(self._held, name):
            raise AttributeError(f"the law by {vars(self).get('method')!r} has no attribute {name!r}")
        return getattr(self._held, name)

    @cached_property
    def _held(self) -> Any:
        return self._details()

    def _columns(self, state: tuple[Any, ...], named: dict[str, Any]) -> list[Array]:
        m, n = state
        if n is None and not (isinstance(m, tuple) and len(m) == 2):
            raise InvalidInputError("a state has the coordinates (m, n); give each once")
        return list(map(as_points, m if n is None else state, "mn"))

    def pmf(self, m: ArrayLike, n: ArrayLike | None = None) -> Any:
        """Return the probability of the state (m, n). The two arguments broadcast."""
        return super().pmf(m, n)

    def logpmf(self, m: ArrayLike, n: ArrayLike | None = None) -> Any:
        """Return log π(m, n). The kernel and compensation methods give it below the underflow threshold too."""
        return super().logpmf(m, n)

    def pmf_error(self, m: ArrayLike, n: ArrayLike | None = None) -> Any:
        """Return an upper estimate of the absolute error of ``pmf(m, n)``."""
        found = self._entries(self._columns((m, n), {}), True, LOG_UNDERFLOW)
        # Subnormal floats are this coarse, whatever the method has achieved.
        return found.plain()[1] + np.where(found.error > 0, TINY * 2.0**-51, 0)

    def __getitem__(self, key: tuple[int | slice, int | slice]) -> Any:
        return take_window(key, lambda m, n: self.pmf(m[:, None], n))

    def moment(self, i: int, j: int) -> float:  # type: ignore[override]
        """Return ``E[m**i * n**j]``."""
        return self._moment([as_integer(i, "i", 0), as_integer(j, "j", 0)])

    def pgf(self, x: ArrayLike, y: ArrayLike) -> Any:  # type: ignore[override]
        """Return the generating function ``E[x**m * y**n]``.

        Parameters
        ----------
        x, y
            Real or complex numbers at which it converges. Arrays broadcast.

        Raises
        ------
        NotApplicableError
            If the law is by ``"modes"`` or ``"cr"``, and the modulus of x or y is above 1.

        Examples
        --------
        >>> from randomwalk import models
        >>> pi = models.jackson((1, 1), (2, 4), (0, 0)).stationary()
        >>> print(f"{pi.pgf(0.5, 1):.6f}")
        0.666667
        """
        return super().pgf(x, y)

    def _generating_function(self, *point: Any) -> complex:
        if self.method == "modes" and max(map(abs, point)) > 1 + 4 * EPS:
            remedy = "use method='kernel'" if is_nearest_neighbour(self._frame.table) else "use expect"
            raise NotApplicableError(
                f"method 'modes' gives the generating function on the unit disc alone, not at "
                f"({point[0]:g}, {point[1]:g}); {remedy}"
            )
        return self._source.transform(point)

    def balance_residual(self, rows: int, columns: int) -> Array:
        """Return how well the law meets the balance equations, state by state.

        Parameters
        ----------
        rows, columns
            The numbers of values of m and of n to check, from 0 on.

        Returns
        -------
        numpy.ndarray
            The array |πQ| / π, where Q is the generator. It is 0 where both vanish, and infinite where only π does.

        Examples
        --------
        >>> from randomwalk import models
        >>> print(models.jsq(0.9).stationary().balance_residual(5, 5).max() < 1e-12)
        True
        """
        rows, columns = as_integer(rows, "rows", 1), as_integer(columns, "columns", 1)
        table, reach = self._frame.table, longest_steps(self._frame.table)
        law = self[: rows + reach[0], : columns + reach[1]]
        net = np.abs(inflow(table, law) - law * by_state(table.totals[0], law.shape))[:rows, :columns]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(net == 0, 0, net / law[:rows, :columns])

    def __repr__(self) -> str:
        return f"<StationaryLaw by {self.method}: {self.iterations} iterations, residual {self.residual:.1e}>"
