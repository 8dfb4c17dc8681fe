"""The stationary law of a walk by cyclic reduction in quasi-Toeplitz arithmetic.

One coordinate is the level of a QBD and the other its phase, so the blocks are infinite quasi-Toeplitz operators.
The law is matrix-geometric in the operator R. Its error is absolute, and comes from a second, coarser solve.
"""

from .blocks import Blocks, make_blocks
from .solver import CyclicReduction, method_details
