"""Chains whose level moves one way only by single steps: the M/G/1 and the G/M/1 type."""

from .model import GM1, MG1
from .renewal import Renewal
from .tails import TailOfLongRises, tail_of_long_falls

__all__ = ["GM1", "MG1", "Renewal", "TailOfLongRises", "tail_of_long_falls"]
