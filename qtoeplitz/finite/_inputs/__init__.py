"""Blocks and whole chains as users give them.

Their sizes and labels are checked, and so are their row sums, which may be off by the rounding of the input.
"""

from .reading import MAX_PHASES, as_block, as_chain, as_per_phase, as_rates, as_shaped
from .rows import ROW_SUM_ROUNDING, ROW_SUMS, Sums, check_rows, precision_of

__all__ = [
    "MAX_PHASES",
    "ROW_SUMS",
    "ROW_SUM_ROUNDING",
    "Sums",
    "as_block",
    "as_chain",
    "as_per_phase",
    "as_rates",
    "as_shaped",
    "check_rows",
    "precision_of",
]
