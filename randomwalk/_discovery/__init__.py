"""From a user's function of the state to a structure that a solver can take."""

from .explorer import Explorer, Layout
from .graph import MAX_STATES
from .moves import Moves, as_state, normal
from .report import describe, several_classes

__all__ = ["MAX_STATES", "Explorer", "Layout", "Moves", "as_state", "describe", "normal", "several_classes"]
