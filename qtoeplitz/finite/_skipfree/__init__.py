"""Chains whose level moves one way only by single steps: the M/G/1 and the G/M/1 type.

G solves a matrix polynomial equation, by a fixed-point iteration, by Newton's method, or as a QBD on groups of
levels. Reversing time turns R of the G/M/1 type into a G. The law of the M/G/1 type then follows Ramaswami's
recursion.
"""

from .model import GM1, MG1
from .renewal import Renewal
from .tails import TailOfLongRises, tail_of_long_falls

__all__ = ["GM1", "MG1", "Renewal", "TailOfLongRises", "tail_of_long_falls"]
