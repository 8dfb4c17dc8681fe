"""Plots of walks and their laws. They need the ``plot`` extra."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qtoeplitz._base import as_integer, get_axes, require

from ._laws import StationaryLaw
from ._walk import Walk

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["heatmap", "tails", "transitions"]

#: By default a plot reaches to tails of this probability.
_DEPTH = 1e-10
#: The most states drawn along one axis; longer axes are sampled.
_RESOLUTION = 200


def _samples(count: int) -> np.ndarray:
    # An odd stride shows both parities, of which a periodic walk may visit only one.
    return np.arange(0, count, 1 if count <= _RESOLUTION else count // _RESOLUTION | 1)


def _sizes(law: StationaryLaw) -> list[int]:
    return [max(size, 5) for size in law._extent(max(_DEPTH, 100 * law._resolution))]


def transitions(walk: Walk, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the steps and rates at the origin, on each axis and inside. Returns the axes.

    Of a thick boundary, only the origin, the two axes' far states and the interior are shown.
    """
    ax = get_axes(ax)
    reach = walk._table.reach
    far = [max(c + 1, 3 * r + 1) for c, r in zip(walk.boundary, reach, strict=True)]
    for m, n in ((0, 0), (far[0], 0), (0, far[1]), far):
        ax.plot(m, n, "o", color="black", clip_on=False, zorder=3)
        for (s, t), rate in walk.rates(m, n).items():
            arrow = {"arrowstyle": "-|>", "color": "C0", "shrinkA": 3, "shrinkB": 0, "linewidth": 1.5}
            ax.annotate("", (m + s, n + t), (m, n), arrowprops=arrow)
            offset = 13 * np.array([s, t]) / np.hypot(s, t)
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            place: dict[str, Any] = {
                "xytext": tuple(offset),
                "textcoords": "offset points",
                "ha": "center",
                "va": "center",
            }
            ax.annotate(f"{rate:.3g}", (m + s, n + t), fontsize="small", bbox=box, **place)
    limits = [(-0.5, f + r + 0.7) for f, r in zip(far, reach, strict=True)]
    ax.plot([0, 0, limits[0][1]], [limits[1][1], 0, 0], color="0.7", linewidth=1, zorder=0)
    ax.set(xlim=limits[0], ylim=limits[1], xlabel="m", ylabel="n", xticks=[0, far[0]], yticks=[0, far[1]])
    return ax


def heatmap(law: StationaryLaw, shape: tuple[int, int] | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a law on a logarithmic colour scale. Returns the axes.

    The window has this shape, or by default reaches to tails of 1e-10. Zeros, and values that the
    method cannot tell from zero, are left blank.
    """
    rows, columns = _sizes(law) if shape is None else (as_integer(size, "each part of shape", 2) for size in shape)
    m, n = _samples(rows), _samples(columns)
    values = np.ma.masked_less_equal(law.pmf(m, n[:, None]), law._resolution)
    ax = get_axes(ax)
    mesh = ax.pcolormesh(m, n, values, norm=require("matplotlib.colors").LogNorm(), shading="nearest")
    ax.locator_params(integer=True)
    ax.figure.colorbar(mesh, ax=ax, label="probability")
    ax.set(xlabel="m", ylabel="n")
    return ax


def tails(
    law: StationaryLaw,
    length: int | None = None,
    *,
    labels: Sequence[str] = ("M", "N"),
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw P(X > k) for both coordinates on a logarithmic scale, for k below ``length``. Returns the axes.

    By default each reaches to a tail of 1e-10.
    """
    sizes = _sizes(law) if length is None else [as_integer(length, "length", 2)] * 2
    ax = get_axes(ax)
    for axis, (size, label) in enumerate(zip(sizes, labels, strict=True)):
        k = _samples(size)
        values = np.ma.masked_less_equal(law.marginal(axis).sf(k), law._resolution)
        ax.semilogy(k, values, "--" if axis else "-", label=label)
    ax.set(xlabel="k", ylabel="probability of exceeding k")
    ax.legend()
    return ax
