"""The law of a chain whose rates never settle.

Its states are listed up to a cut, which grows until the probability at its edge is negligible.
"""

from .solver import Cut, ShortCut
