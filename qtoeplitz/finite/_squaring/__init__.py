"""What doubles a span at each step: powers, exponentials, and the rules for stopping."""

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
from .exponential import MAX_TERMS, Semigroup, exponential
from .powers import MAX_STORED, Orbit, Powers, check_stored, normalised, spectral_radius, with_sink

__all__ = [
    "MAX_STORED",
    "MAX_TERMS",
    "NEAR_CRITICAL",
    "NEGLIGIBLE",
    "Flow",
    "Orbit",
    "Powers",
    "Semigroup",
    "StoppingRule",
    "check_stored",
    "checked_residual",
    "escape_change",
    "exponential",
    "glance",
    "normalised",
    "options",
    "probe",
    "relative_change",
    "spectral_radius",
    "with_sink",
]
