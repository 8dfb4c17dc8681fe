"""A chain whose parameters follow a schedule.

One list of states serves all the times, and its rates are read again when the parameters change. After a table's last
change, the chain is an ordinary one that starts from the law of that time.
"""

from .laws import scheduled_laws, scheduled_totals
from .listing import Rules, ScheduledChain
from .passage import scheduled_passage
from .periodic import periodic_laws
