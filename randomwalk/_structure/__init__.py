"""A model as plain data: its rates, its stability and the states that it visits."""

from .blocks import Blocks, level_block, make_blocks
from .frame import Frame, as_floats, is_whole
from .scheme import Scheme, State
from .stability import Stability, classify, has_zero_drift
from .support import Support
from .table import RateTable, as_cell, as_grid, mean_step, tabulate, total_rate

__all__ = [
    "Blocks",
    "Frame",
    "RateTable",
    "Scheme",
    "Stability",
    "State",
    "Support",
    "as_cell",
    "as_floats",
    "as_grid",
    "classify",
    "has_zero_drift",
    "is_whole",
    "level_block",
    "make_blocks",
    "mean_step",
    "tabulate",
    "total_rate",
]
