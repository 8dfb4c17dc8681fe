"""Times that are not exponential: phase-type laws and arrival processes, their fits to measured data, and clocks.

A clock stands for a rate in a user's moves. `with_clocks` turns those into plain moves on states with one more
coordinate, so no solver knows of clocks.
"""

from .arrivals import MAP
from .clock import Clock
from .moves import ClockedMoves
from .outline import Outline
from .phase_type import PhaseType
from .samples import as_samples
from .starts import keys_in, started, with_clocks
