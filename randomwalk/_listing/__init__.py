"""The states that a chain really reaches.

A `StateList` grows from the start, in all directions or only where a caller allows. Finite chains, cuts and laws in
time are all solved on such a list.
"""

from .frame import Decoded, ListedFrame, full_matrix
from .paths import Climb, climb, drifting_path, least_size, require_floor, simulated
from .states import MAX_STATES, StateList
from .tolls import by_chance, by_count
