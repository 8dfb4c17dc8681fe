"""How infinitely many states become finitely many numbers.

Along one counter, a law is close to a short sum of geometric sequences. So a `Basis` holds a counter as a few
explicit states and the coefficients of some tens of fixed sequences, its *modes*. The generator is then a short sum
of Kronecker products. A `Solution` is a law in that form, and sums over all its states in closed form.
"""

from .basis import Basis, Resolution
from .kronecker import Factor, Product, add_product, as_tensor, products
from .levels import Levels, first_regular, grouped, single_step
from .solution import Solution
from .tails import Mixture, Tail
