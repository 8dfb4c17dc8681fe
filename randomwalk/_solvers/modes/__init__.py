"""The law of a table with several counters.

One counter is the level of a QBD. The others are held in modes, so that its blocks are finite. The modes are made
finer until two solves agree, and a far tail is asked of further solves.
"""

from .per_counter import natural
from .plans import MODE_COUNTS, ModesProblem, reduction_work, resolution
from .refinable import RefinableSolution, solve_table
from .refinement import usual_work
