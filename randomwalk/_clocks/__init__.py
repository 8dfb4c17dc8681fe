"""Times that are not exponential: phase-type laws and arrival processes, and their fits to measured data."""

from .arrivals import MAP
from .phase_type import PhaseType
from .samples import as_samples
