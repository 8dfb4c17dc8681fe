"""A chain as a finite linear system x' = x Q, and how such a system is followed through time.

The vector x is a law on listed states, or its coefficients in modes. A `Path` carries it over one stretch of time
after another, each by uniformisation or by Arnoldi's method.
"""

from .efforts import FULL_EFFORT, MAX_COST, MEDIUM_EFFORT, SMALL_EFFORT, Effort, refusal_of
from .in_modes import ChainInModes, ModeModel
from .listed import LEAST_STAY, ListedSystem
from .listing import LISTED_WHOLE, SHARE_OF_TOL, SHORT_LIST, Listing, box_size
from .path import Path
from .segments import DENSITY, ENDED, GOING
from .starts import Start, start_of
from .system import Model, Resolvent, System
from .target import Cost, Target
