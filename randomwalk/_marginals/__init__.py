"""The law of one variable: a coordinate, or a function of the state.

Its tails and moments are sums of a `Source`. Quantiles are searched for on those tails.
"""

from .labels import as_labels, on_demand, tabulated
from .marginal import Marginal, extent
from .variables import Counter, Linear
