"""Plots of walks, of the laws of walks and chains, of times, and of fits. They need the ``plot`` extra."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from qtoeplitz import InvalidInputError
from qtoeplitz._base import get_axes, require
from qtoeplitz._errors import quietly
from qtoeplitz._inputs import as_integer, as_number
from qtoeplitz._resources import single_thread

from ._clocks import MAP, PhaseType, as_samples
from ._laws import ChainLaw, Laws, as_list, position_of
from ._marginals import Marginal
from ._model import as_floats, longest_steps
from ._simulation import SamplePath
from ._sums import points, powers
from ._time import PassageSteps, PassageTime
from ._walk import Walk

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["fit", "heatmap", "means", "path", "tails", "time_tail", "transitions"]

#: By default a plot reaches to tails of this probability.
_DEPTH = 1e-10
#: The most states drawn along one axis; longer axes are sampled.
_RESOLUTION = 200
#: The most bars of a histogram, and the most lags of an autocorrelation.
_BARS, _LAGS = 60, 30


def _samples(count: int) -> np.ndarray:
    # An odd stride shows both parities, of which a periodic walk may visit only one.
    return np.arange(0, count, 1 if count <= _RESOLUTION else count // _RESOLUTION | 1)


def _positions(names: tuple[str, ...], coordinates: Sequence[str | int]) -> list[int]:
    return [position_of(names, k) for k in ([coordinates] if isinstance(coordinates, str | int) else coordinates)]


def _chosen(law: ChainLaw, coordinates: Sequence[str | int] | None, least: int) -> list[int]:
    """The positions of some coordinates; by default of those that spread the widest, in their own order."""
    if not isinstance(law, ChainLaw):
        hint = "pass the whole law, as from chain.stationary(), and choose what to draw with coordinates="
        if isinstance(law, Laws):
            hint = "pick one, as with laws[-1]"
        elif isinstance(law, PassageTime | PassageSteps):
            hint = "draw a time with plot.time_tail"
        raise InvalidInputError(f"this plot needs one law, not {law!r:.80}; {hint}")
    if coordinates is not None:
        return _positions(law.names, coordinates)
    marginals = {k: marginal for k in range(len(law.names)) if type(marginal := law.marginal(k)) is Marginal}
    spans = {k: marginal._support()[1] - marginal._support()[0] for k, marginal in marginals.items()}
    ranked = sorted(spans, key=spans.__getitem__, reverse=True)
    return (
        sorted(ranked[: max(least, sum(span > 20 for span in spans.values()) * (least == 1))])
        if len(law.names) > 2
        else sorted(spans)
    )


def _values(law: ChainLaw, position: int, size: int | None) -> np.ndarray:
    """The values at which to draw a coordinate: so many, or else as far as the tail that a plot reaches."""
    marginal = law.marginal(position)
    if type(marginal) is not Marginal:
        raise InvalidInputError(f"{law.names[position]} is not an integer, so it has no axis; choose other coordinates")
    start = int(min(marginal._support()[0], 0))
    if size is None:
        size = max(
            int(marginal._rough()._search(np.array([max(_DEPTH, 100 * law._source.resolution)]), True)[0]) + 1 - start,
            5,
        )
    return start + _samples(size)


@single_thread
def _joint(law: ChainLaw, positions: list[int], rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The joint law of two integer coordinates on a grid of increasing values, with no word on its error."""
    law, positions = law._only(positions)
    frame, grid = law._frame, np.meshgrid(rows, columns, indexing="ij")
    places = {frame.counter(k): values.ravel() for k, values in zip(positions, grid, strict=True)}
    if None not in places:
        weights = [points(places[axis]) if axis in places else powers() for axis in range(len(frame.axes))]
        return law._source.lenient().sums(weights, None, -30).plain()[0].reshape(grid[0].shape)
    frame, source = as_list(frame, law._source, [_DEPTH / 100])
    result, (m, n), chances = (
        np.zeros(grid[0].shape),
        frame.phases.rows.T[positions],
        source.phase_chances(frame).plain()[0],
    )
    drawn = np.isin(m, rows) & np.isin(n, columns)
    np.add.at(result, (rows.searchsorted(m[drawn]), columns.searchsorted(n[drawn])), chances[drawn])
    return result


def transitions(walk: Walk, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the steps of a walk and their rates: at the origin, on each axis and inside.

    Parameters
    ----------
    walk
        The walk. If its boundary is thicker than one line, the states within it are not shown.
    ax
        The Matplotlib axes to draw on. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> from randomwalk import models, plot
    >>> plot.transitions(models.jsq(0.9)).get_xlabel()
    'm'
    """
    if not isinstance(walk, Walk):
        raise InvalidInputError(f"transitions draws a Walk, not {walk!r:.80}; print a Chain to see its structure")
    ax = get_axes(ax)
    reach = longest_steps(walk._table)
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


def heatmap(
    law: ChainLaw,
    shape: tuple[int, int] | None = None,
    *,
    coordinates: Sequence[str | int] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the joint law of two coordinates on a logarithmic colour scale.

    Zeros, and values that the law's method cannot tell from zero, are left blank.

    Parameters
    ----------
    law
        The law of a chain or a walk.
    shape
        The number of values of each coordinate. By default each reaches to a tail of 1e-10.
    coordinates
        Two integer coordinates, by name or position. By default those with the most values.
    ax
        The Matplotlib axes to draw on. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> from randomwalk import models, plot
    >>> plot.heatmap(models.tandem(1, [2, 3]).stationary(), (9, 9), coordinates=("q1", "q0")).get_xlabel()
    'q1'
    """
    chosen = _chosen(law, coordinates, 2)
    if len(set(chosen)) != 2 or len(chosen) != 2:
        raise InvalidInputError(
            f"a heatmap needs two integer coordinates of ({', '.join(law.names)}); for one use tails"
        )
    sizes = [None, None] if shape is None else [as_integer(size, "each part of shape", 2) for size in shape]
    m, n = (_values(law, k, size) for k, size in zip(chosen, sizes, strict=True))
    values = np.ma.masked_less_equal(_joint(law, chosen, m, n).T, law._source.resolution)
    ax = get_axes(ax)
    mesh = ax.pcolormesh(m, n, values, norm=require("matplotlib.colors").LogNorm(), shading="nearest")
    ax.locator_params(integer=True)
    ax.figure.colorbar(mesh, ax=ax, label="probability")
    ax.set(xlabel=law.names[chosen[0]], ylabel=law.names[chosen[1]])
    return ax


def tails(
    law: ChainLaw,
    length: int | None = None,
    *,
    labels: Sequence[str] | None = None,
    coordinates: Sequence[str | int] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw P(X > k) against k for some coordinates X, on a logarithmic scale.

    Parameters
    ----------
    law
        The law of a chain or a walk.
    length
        The number of values of k. By default each curve reaches to a tail of 1e-10.
    labels
        A text for each curve in the legend. By default the names of the coordinates.
    coordinates
        Integer coordinates, by name or position. By default those with many values.
    ax
        The Matplotlib axes to draw on. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> from randomwalk import models, plot
    >>> ax = plot.tails(models.tandem(1, [2, 3]).stationary(), 3)
    >>> ax.lines[0].get_ydata().round(9).tolist()
    [0.5, 0.25, 0.125]
    """
    chosen = _chosen(law, coordinates, 1)
    if labels is not None and len(labels) != len(chosen):
        raise InvalidInputError(f"labels needs one entry for each of the {len(chosen)} coordinates that are drawn")
    ax = get_axes(ax)
    for index, position in enumerate(chosen):
        k = _values(law, position, None if length is None else as_integer(length, "length", 2))
        with quietly():  # a picture needs few digits, and noise is left blank
            values = np.ma.masked_less_equal(law.marginal(position)._rough().sf(k), law._source.resolution)
        ax.semilogy(
            k, values, ("-", "--", "-.", ":")[index % 4], label=law.names[position] if labels is None else labels[index]
        )
    ax.set(xlabel="k", ylabel="probability of exceeding k")
    ax.legend()
    return ax


def means(
    laws: Laws, *, coordinates: Sequence[str | int] | None = None, band: float | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw the means of some coordinates against time.

    Parameters
    ----------
    laws
        The laws at a list of times, from ``chain.transient(times)``.
    coordinates
        The coordinates, by name or position. By default those with many values.
    band
        The probability in a shaded band of quantiles around each mean. By default 0.9 under a schedule, and otherwise
        there is no band.
    ax
        The Matplotlib axes to draw on. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> from randomwalk import models, plot
    >>> ax = plot.means(models.tandem(1, [2, 3]).transient([0, 1, 2]))
    >>> [line.get_label() for line in ax.lines]
    ['q0', 'q1']
    """
    if not isinstance(laws, Laws) or laws.times.ndim != 1 or not np.isfinite(laws.times).any():
        raise InvalidInputError(f"means needs the laws at a list of times, from chain.transient, not {laws!r:.80}")
    order = laws.times.argsort()[: np.isfinite(laws.times).sum()]
    laws, ax = laws[order], get_axes(ax)
    band = 0.9 * laws[0]._origin.is_scheduled if band is None else as_number(band, "band")
    if not 0 <= band < 1:
        raise InvalidInputError(f"band must be a probability below 1, not {band!r}")
    for position in _chosen(laws[-1], coordinates, 1):
        (line,) = ax.plot(laws.times, laws.mean(position), label=laws.names[position])
        if band:
            with quietly():  # a picture needs few digits
                ax.fill_between(
                    laws.times, *laws.marginal(position).interval(band), color=line.get_color(), alpha=0.2, linewidth=0
                )
    ax.set(xlabel="time", ylabel=f"mean, and {100 * band:g}% of the probability" if band else "mean")
    ax.legend()
    return ax


def time_tail(
    time: PassageTime | PassageSteps,
    horizon: float | None = None,
    *,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw P(T > t) against t for a passage or waiting time T, on a logarithmic scale.

    Parameters
    ----------
    time
        The law of the time.
    horizon
        The last t. By default the time by which all but 1e-6 of the passages are over.
    label
        A text for the curve in the legend.
    ax
        The Matplotlib axes to draw on. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> from randomwalk import models, plot
    >>> plot.time_tail(models.tandem(1, [2, 3]).sojourn_time(), 5).get_xlabel()
    'time'
    """
    if not isinstance(time, PassageTime | PassageSteps):
        raise InvalidInputError(f"time_tail needs a passage or waiting time, not {time!r:.80}")
    with quietly():  # a picture needs few digits
        time = replace(time, _tol=1e-2)
        if horizon is None:
            horizon = float(time.ppf(time.cdf(np.inf) * (1 - 1e-6))) or 1.0
        if not as_number(horizon, "horizon") > 0:
            raise InvalidInputError(f"horizon must be positive, not {horizon!r}")
        t, discrete = np.linspace(0, horizon, _RESOLUTION), isinstance(time, PassageSteps)
        t = np.unique(t.round()) if discrete else t
        values = np.ma.masked_less_equal(time.sf(t), 0)
    ax = get_axes(ax)
    ax.semilogy(t, values, drawstyle="steps-post" if discrete else "default", label=label)
    ax.set(xlabel="steps" if discrete else "time", ylabel="probability of taking longer")
    if label is not None:
        ax.legend()
    return ax


def path(path: SamplePath, *, coordinates: Sequence[str | int] | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw some coordinates of a simulated path against time.

    Parameters
    ----------
    path
        The result of `Chain.simulate`.
    coordinates
        The coordinates, by name or position. By default those that are numbers. A label can only be drawn alone.
    ax
        The Matplotlib axes to draw on. By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> from randomwalk import models, plot
    >>> [line.get_label() for line in plot.path(models.tandem(1, [2, 3]).simulate(10, rng=0)).lines]
    ['q0', 'q1']
    """
    if not isinstance(path, SamplePath):
        raise InvalidInputError(f"path needs the result of chain.simulate, not {path!r:.80}")
    columns = [[*column, column[-1]] for column in zip(*path.states, strict=True)]
    numbers = [as_floats(column) for column in columns]
    chosen = _positions(path.names, coordinates) if coordinates is not None else None
    chosen = chosen or [k for k, values in enumerate(numbers) if not np.isnan(values[0])] or [0]
    if len(chosen) > 1 and (labelled := [path.names[k] for k in chosen if np.isnan(numbers[k][0])]):
        raise InvalidInputError(f"{labelled[0]} is not a number, so it can only be drawn alone")
    ax = get_axes(ax)
    for k in chosen:
        values = [*map(str, columns[k])] if np.isnan(numbers[k][0]) else numbers[k]
        ax.plot([*path.times, path._end], values, drawstyle="steps-post", linewidth=1, label=path.names[k])
    ax.set(xlabel="time", ylabel=path.names[chosen[0]] if len(chosen) == 1 else "value")
    if len(chosen) > 1:
        ax.legend()
    return ax


def _density(time: PhaseType, times: np.ndarray, ax: "Axes") -> None:
    """Times that span many scales get a logarithmic axis, and then the density is that of their logarithm."""
    distinct = np.unique(positive := times[times > 0])
    low, middle, high = np.quantile(positive, [0.005, 0.5, 0.995])
    is_wide, bars = high > 30 * middle, int(np.clip(np.sqrt(len(times)), 5, _BARS))
    edges = np.geomspace(low / 1.1, high * 1.1, bars + 1) if is_wide else np.linspace(0, high * 1.1, bars + 1)
    if 1 < len(distinct) < len(times) / 2:  # rounded times: each bar takes whole steps of the clock
        step = np.median(np.diff(distinct[: _BARS + 1]))
        edges = np.unique((np.round(edges / step) + 0.5) * step)
        edges = edges if is_wide and len(edges) > 1 else np.append(0, edges)
    t = (np.geomspace if is_wide and edges[0] else np.linspace)(edges[0], edges[-1], 2 * _RESOLUTION)
    is_wide &= edges[0] > 0
    widths = np.diff(np.log10(edges) if is_wide else edges)
    ax.stairs(np.histogram(times, edges)[0] / len(times) / widths, edges, fill=True, color="0.8", label="data")
    ax.plot(t, time.pdf(t) * (t * np.log(10) if is_wide else 1), label="fit")
    ax.set(xlabel="time", ylabel="density per decade" if is_wide else "density", xscale="log" if is_wide else "linear")


def _tail(time: PhaseType, times: np.ndarray, ax: "Axes", scale: str) -> None:
    ranks = np.unique(np.geomspace(1, np.count_nonzero(times), 2 * _RESOLUTION).round().astype(int))
    ax.semilogy(drawn := np.sort(times)[-ranks], (ranks - 0.5) / len(times), ".", color="0.6")
    t = (np.geomspace if scale == "log" else np.linspace)(drawn[-1] * (scale == "log"), 1.05 * drawn[0], _RESOLUTION)
    ax.semilogy(t, np.ma.masked_less_equal(time.sf(t), 0))
    ax.set(xlabel="time", ylabel="probability of taking longer", ylim=(0.1 / len(times), 1.5), xscale=scale)


def _autocorrelation(stream: MAP, gaps: np.ndarray, ax: "Axes") -> None:
    lags, centred = np.arange(1, min(_LAGS, len(gaps) - 1) + 1), gaps / gaps.mean() - 1
    ax.axhline(0, color="black", linewidth=0.5)
    ax.plot(lags, [centred[:-k] @ centred[k:] / (centred @ centred or np.inf) for k in lags], "o", color="0.6")
    ax.plot(lags, stream.autocorrelation(lags))
    ax.set(xlabel="lag", ylabel="autocorrelation")


def fit(model: PhaseType | MAP, data: Any, *, axes: "Sequence[Axes] | None" = None) -> "list[Axes]":
    """Draw a fit over its data: the density, the tail and, for a `MAP`, the autocorrelation.

    Parameters
    ----------
    model
        A fitted `PhaseType` or `MAP`.
    data
        The samples or the gaps to which it was fitted.
    axes
        Matplotlib axes for the two or three panels. By default those of a new figure.

    Returns
    -------
    list of matplotlib.axes.Axes
        The axes of the panels.

    Examples
    --------
    >>> from randomwalk import PhaseType, plot
    >>> time = PhaseType.erlang(3, mean=2)
    >>> [ax.get_ylabel() for ax in plot.fit(time, time.rvs(500, rng=0))]
    ['density', 'probability of taking longer']
    """
    if not isinstance(model, PhaseType | MAP):
        raise InvalidInputError(f"fit draws a PhaseType or a MAP, and then its data, not {model!r:.80}")
    times, count = as_samples(data, "data"), 2 + isinstance(model, MAP)
    if not times.any():
        raise InvalidInputError("data holds only zeros, so there is nothing to draw")
    if axes is None:
        axes = require("matplotlib.pyplot").subplots(1, count, figsize=(4 * count, 3.4), layout="constrained")[1]
    if len(panels := list(np.ravel(np.array(axes, object)))) != count:
        raise InvalidInputError(f"axes must hold {count} axes, one for each panel, but it holds {len(panels)}")
    time = model.gap if isinstance(model, MAP) else model
    _density(time, times, panels[0])
    _tail(time, times, panels[1], panels[0].get_xscale())
    if isinstance(model, MAP):
        _autocorrelation(model, times, panels[2])
    panels[0].legend()
    return panels
