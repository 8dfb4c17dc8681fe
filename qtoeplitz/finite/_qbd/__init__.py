"""Quasi-birth-and-death processes with finitely many phases."""

from .cyclic import Blocks, Excursions, reduce
from .methods import descend
from .model import QBD
from .tail import Tail, solve_tail

__all__ = ["QBD", "Blocks", "Excursions", "Tail", "descend", "reduce", "solve_tail"]
