"""A model as plain data: its rates, its stability and the states that it visits."""

from .blocks import Blocks, level_block, make_blocks
from .fold import Diagonals, Fold, Values
from .frame import Frame, as_floats, is_whole
from .recurrence import Recurrence, as_graph, cell_graph, final_classes, reached, recurrence
from .scheme import Scheme, State, lattice_periods
from .stability import Stability, classify, has_zero_drift
from .support import Support
from .symmetry import Lumping, exchangeable, lump
from .table import RateTable, as_cell, as_grid, mean_step, total_rate
from .tabulation import tabulate

__all__ = [
    "Blocks",
    "Diagonals",
    "Fold",
    "Frame",
    "Lumping",
    "RateTable",
    "Recurrence",
    "Scheme",
    "Stability",
    "State",
    "Support",
    "Values",
    "as_cell",
    "as_floats",
    "as_graph",
    "as_grid",
    "cell_graph",
    "classify",
    "exchangeable",
    "final_classes",
    "has_zero_drift",
    "is_whole",
    "lattice_periods",
    "level_block",
    "lump",
    "make_blocks",
    "mean_step",
    "reached",
    "recurrence",
    "tabulate",
    "total_rate",
]
