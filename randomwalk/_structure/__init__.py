"""A model as plain data: its rates, its stability and the states that it visits."""

from .blocks import Blocks, level_block, make_blocks
from .stability import Stability, classify, has_zero_drift
from .support import Support
from .table import RateTable, as_cell, as_grid, mean_step, tabulate, total_rate

__all__ = [
    "Blocks",
    "RateTable",
    "Stability",
    "Support",
    "as_cell",
    "as_grid",
    "classify",
    "has_zero_drift",
    "level_block",
    "make_blocks",
    "mean_step",
    "tabulate",
    "total_rate",
]
