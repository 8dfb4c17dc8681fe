"""Plots of level distributions. They need the ``plot`` extra."""

from typing import TYPE_CHECKING

import numpy as np

from qtoeplitz import InvalidInputError
from qtoeplitz._base import get_axes
from qtoeplitz._inputs import as_number

from ._stationary import LevelDistribution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["tails"]

#: By default the plot reaches to a tail of this probability.
_DEPTH = 1e-10
#: More phases than this would crowd the legend, so only the total is drawn.
_MAX_PHASES = 8


def tails(law: LevelDistribution, length: float | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw P(level > x) on a logarithmic scale for x below ``length``, by phase too if there are few.

    By default it reaches to a tail of 1e-10, or to the buffer. Returns the axes.

    >>> from matplotlib.figure import Figure
    >>> from fluid import FluidQueue
    >>> from fluid.plot import tails
    >>> law = FluidQueue([[-1, 1], [1, -1]], rates=[1, -2]).stationary()
    >>> ax = tails(law, 10, ax=Figure().subplots())
    >>> print([f"{line.get_ydata()[0]:g}" for line in ax.lines])  # P(level > 0), in all and by phase
    ['0.75', '0.5', '0.25']
    """
    end = (float(law.isf(_DEPTH)) or 1.0) if length is None else as_number(length, "length")
    if end <= 0:
        raise InvalidInputError(f"length must be positive, not {end:g}")
    x = np.linspace(0, end, 200, endpoint=False)
    by_phase = np.ma.masked_equal(law.joint_sf(x), 0)
    ax = get_axes(ax)
    ax.semilogy(x, by_phase.sum(axis=1), color="black", label="all phases")
    if by_phase.shape[1] <= _MAX_PHASES:
        for phase, values in enumerate(by_phase.T):
            ax.semilogy(x, values, "--", linewidth=1, label=f"phase {phase}")
    ax.set(xlabel="level x", ylabel="probability of exceeding x")
    ax.legend()
    return ax
