"""How infinitely many states become finitely many numbers.

A counter can be held in *modes*, some tens of sequences that combine into any smooth tail. The generator is then a
short sum of Kronecker products, and a `Solution` sums over all the states in closed form.
"""

from .basis import Basis, Resolution
from .kronecker import Factor, Product, add_product, as_tensor, products
from .levels import Levels, first_regular, grouped, single_step
from .solution import Solution
