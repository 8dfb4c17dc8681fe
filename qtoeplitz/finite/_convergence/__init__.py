"""When an iteration on nonnegative blocks may stop, and the check of its result.

Small entries matter as much as large ones here, so changes and residuals are measured relative to each entry or row.
"""

from .convergence import (
    NEAR_CRITICAL,
    NEGLIGIBLE,
    Flow,
    StoppingRule,
    checked_residual,
    escape_change,
    glance,
    options,
    probe,
    relative_change,
)

__all__ = [
    "Flow",
    "NEAR_CRITICAL",
    "NEGLIGIBLE",
    "StoppingRule",
    "checked_residual",
    "escape_change",
    "glance",
    "options",
    "probe",
    "relative_change",
]
