"""The calls of `scipy.stats` for any distribution of one variable.

A subclass supplies its two tails and its moments. Quantiles are found from whichever tail is the smaller.
"""

from .discrete import Discrete
from .distribution import Distribution
from .quantiles import least_points
from .sampling import uniform_tails

__all__ = ["Discrete", "Distribution", "least_points", "uniform_tails"]
