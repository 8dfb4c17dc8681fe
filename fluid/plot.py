"""Plots of the laws of a level and of its times. They need the ``plot`` extra."""

from typing import TYPE_CHECKING

import numpy as np

from qtoeplitz import InvalidInputError
from qtoeplitz._base import get_axes
from qtoeplitz._errors import quietly
from qtoeplitz._inputs import as_number

from ._stationary import LevelDistribution
from ._time import RAREST, LevelTime

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["tails", "time_tail"]

#: By default a plot reaches to a tail of the first size for a level, and of the second share for a time.
_LEVEL_DEPTH, _TIME_DEPTH = 1e-10, 1e-6
#: More phases than this would crowd the legend, so only the total is drawn.
_MAX_PHASES = 8
_POINTS = 200


def _as_end(value: float, name: str) -> float:
    if (end := as_number(value, name)) <= 0:
        raise InvalidInputError(f"{name} must be positive, not {end:g}")
    return end


def tails(law: LevelDistribution | LevelTime, length: float | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw P(level > x) on a logarithmic scale, by phase too if there are at most eight.

    Parameters
    ----------
    law : LevelDistribution or LevelTime
        A stationary law. A passage or sojourn time is drawn as by `time_tail`.
    length : float, optional
        The end of the x axis. By default it is where the tail is 1e-10, or the buffer.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    InvalidInputError
        If ``law`` is of another type, or ``length`` is not positive.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from fluid import FluidQueue
    >>> from fluid.plot import tails
    >>> law = FluidQueue([[-1, 1], [1, -1]], rates=[1, -2]).stationary()
    >>> ax = tails(law, 10, ax=Figure().subplots())
    >>> print([f"{line.get_ydata()[0]:g}" for line in ax.lines])  # P(level > 0), in all and by phase
    ['0.75', '0.5', '0.25']
    """
    end = None if length is None else _as_end(length, "length")
    if isinstance(law, LevelTime):
        return time_tail(law, end, ax=ax)
    if not isinstance(law, LevelDistribution):
        raise InvalidInputError(f"tails draws the result of stationary() or a time, not {law!r:.80}; pass one of those")
    x = np.linspace(0, end or float(law.isf(_LEVEL_DEPTH)) or 1.0, _POINTS, endpoint=False)
    by_phase = np.ma.masked_equal(law.joint_sf(x), 0)
    ax = get_axes(ax)
    ax.semilogy(x, by_phase.sum(axis=1), color="black", label="all phases")
    if by_phase.shape[1] <= _MAX_PHASES:
        for phase, values in enumerate(by_phase.T):
            ax.semilogy(x, values, "--", linewidth=1, label=f"phase {phase}")
    ax.set(xlabel="level x", ylabel="probability of exceeding x")
    ax.legend()
    return ax


def time_tail(
    time: LevelTime, horizon: float | None = None, *, label: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw P(T > t) for a passage or sojourn time on a logarithmic scale. An atom shows as a vertical drop.

    Parameters
    ----------
    time : LevelTime
        The result of `passage_time` or `sojourn_time`.
    horizon : float, optional
        The end of the time axis. By default all but 1e-6 of the finite times lie before it, or all but a tenth if
        their mean is infinite.
    label : str, optional
        The curve's name in a legend.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    InvalidInputError
        If ``time`` is of another type, or ``horizon`` is not positive.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from fluid import FluidQueue
    >>> from fluid.plot import time_tail
    >>> time = FluidQueue([[-1, 1], [1, -1]], rates=[1, -2]).passage_time(level=4, phase=1)
    >>> time_tail(time, 20, ax=Figure().subplots()).get_xlabel()
    'time'
    """
    if not isinstance(time, LevelTime):
        raise InvalidInputError(
            f"time_tail draws the result of passage_time or sojourn_time, not {time!r:.80}; for a level use tails"
        )
    with quietly():  # a picture needs few digits
        end, atoms = 1.0 if horizon is None else _as_end(horizon, "horizon"), time._law.times
        if horizon is None and time.cdf(np.inf) > RAREST:
            end = min(float(time.if_reached().isf(0.1 if time._law.is_critical else _TIME_DEPTH)), 1e300) or end
        t = np.union1d(np.linspace(0, end, _POINTS), np.outer(atoms[atoms <= end], [1 - 1e-9, 1]))
        values = np.ma.masked_less_equal(time.sf(t), 0)
    ax = get_axes(ax)
    ax.semilogy(t, values, label=label)
    ax.set(xlabel="time", ylabel="probability of taking longer")
    if label is not None:
        ax.legend()
    return ax
