"""pandas and Matplotlib, which are optional and imported only on use."""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def require(module: str) -> ModuleType:
    """Import pandas or a part of Matplotlib, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            "tables need pandas: run pip install pandas"
            if module == "pandas"
            else "plots need Matplotlib, which is the 'plot' extra of qtoeplitz: run pip install \".[plot]\" in the "
            "source folder, or pip install matplotlib"
        ) from error


def get_axes(ax: "Axes | None") -> "Axes":
    """The given axes, or those of a new figure."""
    return require("matplotlib.pyplot").subplots(layout="constrained")[1] if ax is None else ax
