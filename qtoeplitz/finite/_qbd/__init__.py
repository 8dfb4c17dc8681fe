"""Quasi-birth-and-death processes with finitely many phases."""

from .cyclic import Blocks, Excursions, reduce
from .methods import descend
from .model import QBD

__all__ = ["QBD", "Blocks", "Excursions", "descend", "reduce"]
