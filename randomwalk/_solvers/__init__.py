"""The methods for stationary laws, and the choice among them.

A `Problem` is a generator whose stability has been judged. Each `Solver` says what the problem would cost it, or
why it does not fit. ``choice.py`` lists them all, and tries the cheapest first.
"""

from .analytic import find_sides, require_nearest_neighbour
from .by_modes import Modes
from .choice import METHODS, WALK_METHODS, stationary_law
from .compensation import Compensation
from .cr import Blocks, CyclicReduction, make_blocks, method_details
from .cut import Hump, Survey
from .kernel import Kernel
from .limit import limit_law
from .many_starts import other_problems, same_law
from .modes import MODE_COUNTS, ModesProblem, RefinableSolution, natural, resolution
from .problem import Problem
from .solver import Solver
from .stability import Stability
from .tensor import has_many_queues, stability_of
from .walk_sums import WalkSource
