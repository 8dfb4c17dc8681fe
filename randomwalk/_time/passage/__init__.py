"""The time until a chain enters a set.

The set is made absorbing, and the probability that has not yet entered it is followed through time. Each value
comes from listed states or from modes, whichever is accurate.
"""

from .choice import passage_of, passage_time, total_until
from .routes import COPY_ONLY, Query, Route, follow, infinite
from .step_range import NO_BOUND
from .times import PassageSteps, PassageTime
