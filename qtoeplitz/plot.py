"""Plots of operators. They need the ``plot`` extra."""

from typing import TYPE_CHECKING

import numpy as np

from ._base import get_axes
from ._functions import curve, eig
from ._operators import QT, Symbol, as_band

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["spectrum"]


def spectrum(A: QT | Symbol, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the curve of a symbol in the complex plane, and the isolated eigenvalues of an operator.

    Parameters
    ----------
    A
        An operator, or a symbol alone.
    ax
        The Matplotlib axes to draw on. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from qtoeplitz import QT
    >>> from qtoeplitz.plot import spectrum
    >>> curve, dots = spectrum(QT({-1: 1, 1: 1}, [[2]]), ax=Figure().subplots()).lines
    >>> print(f"{curve.get_xdata().max():g} {dots.get_xdata()[0]:g}")  # the band ends at 2; the eigenvalue is 2 + 1/2
    2 2.5
    """
    points = curve(as_band(A.symbol if isinstance(A, QT) else A), 1024)
    values = eig(A)[0] if isinstance(A, QT) else np.zeros(0)
    ax = get_axes(ax)
    closed = np.append(points, points[0])
    ax.plot(closed.real, closed.imag, label="symbol on the unit circle")
    if len(values):
        ax.plot(values.real, values.imag, "o", label="isolated eigenvalues")
    ax.set(xlabel="real part", ylabel="imaginary part")
    ax.set_aspect("equal", adjustable="datalim")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, fontsize="small", frameon=False)
    return ax
