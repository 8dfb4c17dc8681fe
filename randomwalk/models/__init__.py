"""Ready-made walks and chains of well-known queueing systems.

Arguments with labels, such as pandas objects, are matched by them. The queues then come in the order of the
routing table's rows, or else in that of the first labelled argument.

>>> from randomwalk import models
>>> print(f"{models.jsq(0.9).stationary().mean(0):.5f}")
4.47491
"""

from ._arguments import QUEUES as _QUEUES  # noqa: F401
from ._chains import fork_join, nonpreemptive_priority, polling, shortest_queue, tandem
from ._walks import coupled_processors, jackson, jsq, priority, switch_2x2, two_demand

__all__ = [
    "coupled_processors",
    "fork_join",
    "jackson",
    "jsq",
    "nonpreemptive_priority",
    "polling",
    "priority",
    "shortest_queue",
    "switch_2x2",
    "tandem",
    "two_demand",
]
