"""From a user's function of the state to a structure that a solver can take."""

from .binding import bound_now
from .explorer import Explorer
from .graph import MAX_STATES, Graph
from .layout import Layout
from .moves import Moves, as_state, check_function, normal, parameters
from .report import describe, several_classes
from .spreading import Spreading

__all__ = [
    "Explorer",
    "Graph",
    "Layout",
    "MAX_STATES",
    "Moves",
    "Spreading",
    "as_state",
    "bound_now",
    "check_function",
    "describe",
    "normal",
    "parameters",
    "several_classes",
]
