"""The time that a job spends in a line.

A `Line` turns a chain into one that also follows a tagged job, and the wait is a passage time of that. What cannot
change the wait is left out, such as the jobs behind, which mostly makes the tagged chain smaller than the first.
"""

from .line import Line
from .part import wait_in_part
from .scheduled import scheduled_wait
from .wait import waiting_time
