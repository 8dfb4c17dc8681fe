"""A chain as a finite linear system x' = x Q, and how such a system is followed through time.

The vector x is a law on listed states, or its coefficients in modes. A `Path` carries it over one stretch of time
after another, each by uniformisation or by Arnoldi's method.
"""

from .compression import Compression, Modal
from .efforts import FIRST, LAST, MAX_COST, RESCUE, Effort, attempt
from .listed import LEAST_STAY, Listed, Listing, check_start
from .path import Path
from .segments import DENSITY, ENDED, GOING
from .starts import Start, start_of
