"""A chain in time: its law at given times, the time until it enters a set, and the total of a cost.

All are the linear equation x' = x Q, on listed states or in modes. Under a schedule, Q depends on the time.
"""

from .passage import PassageSteps, PassageTime, passage_time
from .schedule import Piece, Schedule
from .scheduled import Rules, ScheduledChain, periodic_laws, scheduled_laws, scheduled_passage, scheduled_totals
from .systems import Cost, Start, Target, start_of
