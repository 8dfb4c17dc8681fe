"""What the kernel method and the compensation approach share.

Both solve a nearest-neighbour walk from the balance equation of its generating functions (curve.py), with relative
accuracy in every entry. radii.py finds where those functions converge. sums.py checks the error of each value that
a method's formulas give, and recomputes one that has cancelled by elimination on a window of states.
"""

from .curve import LOG_LIMIT, Curve, Point, first_root
from .elimination import extend_inward
from .radii import Side, find_sides, lowered
from .sums import AnalyticSolver, AnalyticSums, require_nearest_neighbour, solve_window, unknown
