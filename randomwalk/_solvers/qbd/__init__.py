"""The law of a table with one counter, with no subtraction, so that every entry is accurate.

Far out the law is matrix-geometric, or follows Ramaswami's recursion. The levels below are eliminated.
"""

from .exact import solve_exact
