"""The time that a job spends in a line.

A `Line` turns a chain into one that also follows a tagged job, and the wait is a passage time of that. The jobs
that arrive after it are left out wherever they cannot matter, which keeps the tagged chain as small as the first.
"""

from .line import Line
from .wait import waiting_time
