"""How accurate a result must be, and how much work it may take.

Most solvers here find their error by solving twice, and then refine. They all do that in one loop, `Refinement`,
which stops at the aim, at the limit on the work, or when rounding ends the gain. Work is counted, never timed.
"""

from .budget import AIM, MAX_WORK, SECOND, Attempt, Budget, Refinement
from .progress import report, reporting
