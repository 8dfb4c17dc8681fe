"""Calls of a user's function: with plain numbers, with traced ones, or on batches of states.

Every move that it gives is checked. States are held as rows of machine integers, so that a million can be read, and
told apart, with a few calls.
"""

from .batches import CHUNK, PLAIN_COST, ROW_COST, MoveReader, values_on
from .binding import bound_now, outer_values
from .coding import Coding, StateIndex, is_label, row_keys
from .function import MoveFunction, as_state, check_function, mirror, normal, parameters
