"""The law of a chain whose rates never settle.

Its states are listed up to a cut, which grows until the probability at its edge is negligible.
"""

from .beyond import Hump, Survey
from .solver import Cut, ShortCut
