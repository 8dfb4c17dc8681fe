"""The joint law that users hold.

There is one class, `ChainLaw`, whichever solver ran. It turns each question into sums of a `Source`, and warns if
their estimated error passes the tolerance. A walk's law only adds its own way of passing arguments.
"""

from .after import LinearForm, Outcome, outcomes_of
from .functions import StateFunction
from .given import given_law
from .law import ChainLaw
from .listed import as_list, merged
from .sample import SampleSource
from .stack import Laws
from .states import position_of
from .train import Core, TrainSource, rank_error
from .train_law import TrainLaw
from .walk_law import StationaryLaw
