"""Calls of a user's function: with plain numbers, with traced ones, or on batches of states.

Every move that it gives is checked. States are held as rows of machine integers, so that a million can be read, and
told apart, with a few calls.
"""

from .batches import CHUNK, PLAIN_COST, MoveReader, values_on
from .binding import bound_now, bound_values, outer_values
from .coding import Coding, StateIndex, is_label, row_keys
from .events import moves_named, names_at, rate_of
from .function import MoveFunction, as_state, mirror, normal
from .hidden import HIDDEN, on_shown, shown
from .signatures import check_function, check_parameters, keyword_defaults, parameters, with_keywords
