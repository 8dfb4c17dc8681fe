"""First passage of the level below zero: its Laplace transform in time, by starting and ending phase.

`matrices` computes it through any number of regimes. `accuracy` estimates the digits that a far level loses, and
warns.
"""

from .accuracy import passage_matrices

__all__ = ["passage_matrices"]
