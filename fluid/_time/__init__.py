"""The laws of passage times and of sojourn times.

Each is the time of a `Descent`. `transform` gives its Laplace transform at many points at once, or as a power series
for the moments. `kinks` finds its atoms, and where else it is not smooth. `inversion` chooses lines in the plane from
Chernoff's `bounds`, and sums a `fourier` series on each.
"""

from .descent import descent_of
from .law import Law
from .sojourn import sojourn_law
from .times import RAREST, LevelTime

__all__ = ["RAREST", "Law", "LevelTime", "descent_of", "sojourn_law"]
