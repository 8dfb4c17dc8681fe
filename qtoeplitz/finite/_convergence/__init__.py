"""When an iteration on nonnegative blocks may stop, and the check of its result.

Small entries matter as much as large ones here, so changes and residuals are measured relative to each entry or row.
"""

from .convergence import (
    NEAR_CRITICAL,
    NEGLIGIBLE,
    Flow,
    StoppingRule,
    change_of_one_entry,
    checked_residual,
    escape_change,
    options,
    probe_vector,
    relative_change,
)

__all__ = [
    "Flow",
    "NEAR_CRITICAL",
    "NEGLIGIBLE",
    "StoppingRule",
    "checked_residual",
    "escape_change",
    "change_of_one_entry",
    "options",
    "probe_vector",
    "relative_change",
]
