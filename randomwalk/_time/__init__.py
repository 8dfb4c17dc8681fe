"""A chain in time: its law at given times, and the time until it enters a set."""

from .passage import passage_time
from .starts import Start, start_of
from .times import PassageSteps, PassageTime
from .transient import transient_laws

__all__ = ["PassageSteps", "PassageTime", "Start", "passage_time", "start_of", "transient_laws"]
