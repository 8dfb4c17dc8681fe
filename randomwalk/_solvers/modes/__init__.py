"""The stationary law of a table with several counters.

One counter is the *level* of a quasi-birth-and-death process (QBD). Each other counter is held in *modes* (see
`_spaces/basis.py`), or is *cut* at some value, so that the blocks of the QBD are finite. The error is the difference
between two solves, and the modes are refined, stage by stage, until two solves agree.

Start at `solve_table` in refinement.py. A `Plan` (plans.py) describes one solve, which blocks.py assembles and
compressed.py carries out. The result is a `RefinableSolution`, which solves again if a question needs more digits.
"""

from .per_counter import natural
from .plans import MODE_COUNTS, ModesProblem, reduction_work, resolution
from .refinable import RefinableSolution
from .refinement import solve_table, usual_work
