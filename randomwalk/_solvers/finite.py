"""The law of a finite chain, by elimination that never subtracts."""

import numpy as np

from qtoeplitz import NotApplicableError

from .._budget import Budget
from .._model import Frame, final_classes
from .._reading import several_classes
from .._spaces import Solution
from .._sums import Source
from .modes import RefinableSolution
from .problem import Problem
from .qbd import solve_finite
from .solver import Solver


class Finite(Solver):
    name, _exact = "finite", True

    def _cost(self, problem: Problem) -> float:
        if not problem.generator.is_finite:
            raise NotApplicableError("it needs a finite chain, and this one has a counter with no bound")
        return 0.0

    def _solve(self, problem: Problem, budget: Budget) -> tuple[Frame, Source]:
        graph = problem.generator.search.graph
        matrix = graph.matrix()
        nodes, *others = final_classes(matrix, np.ones(len(graph.states), bool))
        if others:
            raise several_classes(graph.moves, graph.states[nodes[0]], graph.states[others[0][0]])
        solution = Solution(solve_finite(matrix[nodes][:, nodes]), len(nodes))
        frame = Frame(graph.moves.names, [graph.states[k] for k in nodes.tolist()], ())
        return frame, RefinableSolution(solution, solution, budget.tol)
