"""A chain in time: its law at given times, and the time until it enters a set.

Both are the linear equation x' = x Q, on listed states or in modes.
"""

from .accumulated import accumulated
from .passage import PassageSteps, PassageTime, passage_time
from .systems import Start, start_of
from .transient import transient_laws
