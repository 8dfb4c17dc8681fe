"""The figure that ``--plot`` writes."""

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qtoeplitz import InvalidInputError
from qtoeplitz._base import require

from .. import plot
from .._chain import Chain
from .._laws import ChainLaw
from .._walk import Walk
from .report import Result


def new_figure(path: str, width: float) -> Any:
    """A figure to be saved at this path, which is checked before any work is done."""
    make, kind = require("matplotlib.figure").Figure, Path(path).suffix[1:].lower()
    trial = make(figsize=(1, 1))
    formats = trial.canvas.get_supported_filetypes()
    if kind not in formats:
        raise InvalidInputError(f"--plot needs a file name that ends in one of {', '.join(formats)}, not {path!r}")
    if not Path(path).parent.is_dir():
        raise InvalidInputError(f"--plot cannot write {path!r}, as its folder does not exist")
    if Path(path).is_dir():
        raise InvalidInputError(f"--plot cannot write {path!r}, which is a folder; choose another name")
    trial.text(0, 0, "1")  # a format that needs TeX starts it only for text
    _render(trial, io.BytesIO(), kind)
    return make(figsize=(width, 4), layout="constrained")


def save(figure: Any, path: str) -> None:
    """Write the finished figure."""
    _render(figure, path, Path(path).suffix[1:].lower())


def _render(figure: Any, target: Any, kind: str) -> None:
    """Write a figure in a format that this installation may not be able to produce."""
    try:
        figure.savefig(target, format=kind)
    except Exception as error:  # each of Matplotlib's writers has errors of its own
        if isinstance(error, OSError) and isinstance(target, str):  # the format has passed its trial
            raise
        reason = (str(error).strip() or type(error).__name__).splitlines()[0]
        other = "svg" if kind == "png" else "png"
        raise InvalidInputError(f"--plot cannot write {kind} files here ({reason}); end the name in .{other}") from None


def draw_law(figure: Any, system: Walk | Chain, law: ChainLaw, labels: Sequence[str], times: dict[str, Any]) -> None:
    """The joint law and the tails of one model, beside a walk's steps or the tails of some times."""
    axes = list(figure.subplots(1, 2 + (isinstance(system, Walk) or bool(times))))
    if isinstance(system, Walk):
        plot.transitions(system, ax=axes.pop(0)).set(xlabel=labels[0], ylabel=labels[1])
    plot.heatmap(law, coordinates=(0, 1), ax=axes[0]).set(xlabel=labels[0], ylabel=labels[1])
    plot.tails(law, labels=labels, coordinates=range(len(labels)), ax=axes[1])
    for label, time in times.items():
        plot.time_tail(time, label=label, ax=axes[2])


def draw_sweep(figure: Any, results: Sequence[Result], varying: Sequence[str], labels: Sequence[str]) -> None:
    """The means over a sweep."""
    ax = figure.subplots()
    results = sorted(results, key=lambda result: [result[option] for option in varying])
    places = [result[varying[0]] for result in results]
    if len(varying) > 1 or isinstance(places[0], tuple):
        places = [" ".join(str(result[option]) for option in varying) for result in results]
        ax.tick_params(axis="x", labelrotation=60)
    for k, label in enumerate(labels):
        means = [result.get(f"mean {label}") for result in results]
        if k < 2 or any(means):
            ax.plot(places, [math.nan if mean is None else mean for mean in means], "o-", label=label)
    ax.set(xlabel=", ".join(varying), ylabel="mean")
    ax.legend()
