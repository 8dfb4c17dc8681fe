"""A chain as plain data.

A state is a phase, of which there are finitely many, and some counters with no upper bound. If the rates stop
changing beyond some value of each counter, a finite `MoveTable` holds them all. A `Frame` maps its phases and
counters back to the user's coordinates. Closed classes and symmetries are found from the table alone.
"""

from .caching import Caching
from .classes import Recurrence, as_graph, cell_graph, final_classes, reached, recurrence
from .cross import Cross, RankTooHigh, Train, lines_through, random_cells, support_of
from .fold import Diagonals, Fold, Signs, Values
from .frame import FARTHEST, Frame, as_floats, is_whole
from .lattice import lattice_periods
from .products import Add, Axis, Change, Network, Parts, SetTo, Term
from .quadrant import ROUNDING, inflow, is_nearest_neighbour, longest_steps, mean_step, step_rates, walk_table
from .support import QuadrantFrame, Support
from .symmetry import Lumping, exchangeable, lump
from .table import MoveTable, State, Steps, by_state
