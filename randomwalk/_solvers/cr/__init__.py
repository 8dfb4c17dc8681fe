"""The stationary law by cyclic reduction in quasi-Toeplitz arithmetic."""

from .blocks import Blocks, make_blocks
from .solver import CyclicReduction, method_details
