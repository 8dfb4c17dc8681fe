"""The solver that takes every walk, and the law that it returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from qtoeplitz import QT, NotApplicableError
from qtoeplitz._base import EPS
from qtoeplitz._inputs import as_tolerance

from .._laws import StationaryLaw
from .._structure import RateTable, Support
from .cr import CyclicReduction, CyclicReductionLaw
from .modes import Ensemble, Problem, solve_by_modes


@dataclass(frozen=True, kw_only=True)
class Modes:
    """Solve any stable walk, with one coordinate compressed onto some thirty geometric sequences.

    Pass it as ``walk.stationary(method=...)``. It aims at a relative error of 1e-10. ``tol`` is the largest
    estimated relative error that passes without a word: means that miss it raise ``ConvergenceError``, and a
    tail, quantile or expectation that does comes with an `AccuracyWarning`.

    >>> from randomwalk import Modes, models
    >>> walk = models.jackson((1, 1), (1, 2), (0, 0), servers=(2, 1))
    >>> walk.stationary(method=Modes(tol=1e-9)).mean().round(6).tolist()
    [1.333333, 1.0]
    """

    name: ClassVar[str] = "modes"
    tol: float = 1e-6

    def __post_init__(self) -> None:
        as_tolerance(self.tol)

    def _source(self, table: RateTable, support: Support) -> Ensemble:
        return solve_by_modes(
            Problem(table.scheme, (0, *support.state), (support.end(0), support.end(1))), float(self.tol)
        )

    def _solve(self, table: RateTable, support: Support) -> "ModesLaw":
        return ModesLaw(table, support, self._source(table, support))


class ModesLaw(StationaryLaw):
    """The stationary law from the modes. The error of an entry is absolute: see `pmf_error`.

    Attributes
    ----------
    level_axis, G, R, power_iterations
        Those of the result of ``method="cr"``, which is computed when one of them is first used.
    """

    def __init__(self, table: RateTable, support: Support, source: Ensemble) -> None:
        levels = source.fine.levels
        self._set(method="modes", iterations=levels.iterations, residual=levels.residual)
        self._set(_table=table, _support=support, _source=source, _resolution=source.resolution)

    @cached_property
    def _reduced(self) -> CyclicReductionLaw:
        return CyclicReduction()._solve(self._table, self._support)

    @property
    def level_axis(self) -> int:
        """The coordinate that serves as the level of G and R."""
        return self._reduced.level_axis

    @property
    def G(self) -> QT:
        """The minimal solution of down + local G + up G² = 0."""
        return self._reduced.G

    @property
    def R(self) -> QT:
        """The minimal solution of up + R local + R² down = 0."""
        return self._reduced.R

    @property
    def power_iterations(self) -> int:
        """The steps of the power method: none."""
        return 0

    def _generating_function(self, *point: complex) -> complex:
        x, y = point
        if max(abs(x), abs(y)) > 1 + 4 * EPS:
            remedy = "use method='kernel'" if self._table.is_nearest_neighbour else "use expect"
            raise NotApplicableError(
                f"method 'modes' gives the generating function on the unit disc alone, not at ({x:g}, {y:g}); {remedy}"
            )
        return self._source.transform([x, y])
