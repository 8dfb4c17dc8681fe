"""The law of a chain whose rates never settle, on a cut that grows by itself."""

from .growth import solve_by_cuts
from .probes import Outlook, survey

__all__ = ["Outlook", "solve_by_cuts", "survey"]
