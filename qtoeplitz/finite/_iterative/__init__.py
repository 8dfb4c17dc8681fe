"""The linear equations of a large sparse chain: its stationary law, and its mean times before an exit."""

from .balance import SparseLaw, solve_balance
from .visits import Visits, visit_cost, visit_solver

__all__ = ["SparseLaw", "Visits", "solve_balance", "visit_cost", "visit_solver"]
