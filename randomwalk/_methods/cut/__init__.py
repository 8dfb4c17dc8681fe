"""The law of a chain whose rates never settle, on a cut that grows by itself."""

from .growth import solve_by_cuts, solve_if_light
from .probes import Outlook, survey

__all__ = ["Outlook", "solve_by_cuts", "solve_if_light", "survey"]
