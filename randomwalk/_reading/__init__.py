"""From a user's function to a `Generator`.

The function is called with plain numbers to list states, and with traced ones to find where its rates stop
changing. What tracing finds is always checked against a plain call.
"""

from .from_law import SearchFromLaw
from .generator import Generator
from .many import ManyCoordinates
from .names import EventNames
from .ranges import MAX_VALUES
from .report import SeveralClassesError, describe, describe_many, several_classes
from .search import MAX_CELLS, StructureSearch
from .terms import event_terms
from .thresholds import near_thresholds
from .walks import as_steps, tabulate
