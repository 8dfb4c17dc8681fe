"""The stationary law of a nearest-neighbour walk from its kernel equation; see docs/methods/kernel.md.

fit.py approximates the generating functions of the two axes by rational functions. Each probability is then a sum
of contour integrals (integrals.py), which quadrature.py evaluates near their saddle points, where nothing cancels.
"""

from .solver import Kernel
