"""The stationary law of a walk by the compensation approach.

With no step north, east or north-east inside, the law away from the origin is a weighted sum of a few series of
products αᵐ βⁿ. series.py builds each series, and weights.py fits their weights to the states near the origin.
"""

from .solver import Compensation
