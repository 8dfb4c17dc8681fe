"""What a solver hands back: weighted sums over the states, each with its error.

A `Source` supplies them, and every probability, moment and tail is built on it. An `Estimate` holds the numbers
with a scale of their own, so that a probability of 1e-1000 still has a logarithm.
"""

from .estimate import LOG_UNDERFLOW, LOG_ZERO, SAFETY, Estimate, gathered
from .geometric import MatrixGeometric, Step
from .on_demand import FULL_EFFORT, LIGHT_EFFORT, OnDemand, sharpest
from .source import Piece, Source, warn_if_inaccurate
from .tabled import SMALLEST, TabledSource
from .versions import Versions
from .weights import Evaluator, Geometric, Weights, count_of, groups, points, powers, sum_with_window
