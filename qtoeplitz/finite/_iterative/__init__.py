"""The linear equations of a large sparse chain: its stationary law, and its mean times before an exit.

A small residual is not a small error: the weights of two peaks depend on the tiny flows between them. So every answer
comes with an estimate of each entry's error. The cheapest of three ways is tried first, and the next if it misses.

- Elimination never subtracts. It suits small chains and long thin ones.
- A sparse LU with refinement suits two dimensions. It subtracts, so its error is bounded afterwards.
- Multilevel aggregation suits the rest. It keeps the relative accuracy of every flow, in about linear time.
"""

from .balance import SparseLaw, iterated_law, solve_balance
from .costs import Costs
from .visits import Visits, visit_cost, visit_solver

__all__ = ["Costs", "SparseLaw", "Visits", "iterated_law", "solve_balance", "visit_cost", "visit_solver"]
