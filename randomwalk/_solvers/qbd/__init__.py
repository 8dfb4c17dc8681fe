"""The stationary law of a table with one counter: a quasi-birth-and-death process (QBD), perhaps with long steps.

Far out the law is matrix-geometric, or follows Ramaswami's recursion. The levels below are solved by elimination.
Nothing is subtracted, so every probability has relative accuracy.
"""

from .exact import solve_exact
