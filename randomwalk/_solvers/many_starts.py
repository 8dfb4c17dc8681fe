"""A chain that starts from many states, all of which must reach one closed class if it is to have one law."""

import itertools
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from qtoeplitz import QToeplitzError, TooLargeError

from .._laws import ChainLaw
from .._model import Values, final_classes
from .._reading import Generator, Graph, MoveFunction
from .problem import Problem

#: The most starts that get a problem of their own.
_MAX_PROBLEMS = 32
#: A search from or towards the starts lists this many states, and so many more for each start.
_SEARCHED, _FOR_EACH = 5000, 8


def _size(state: Values) -> int:
    return sum(abs(x) for x in state if isinstance(x, int))


def _problem(moves: MoveFunction, start: Values) -> Problem:
    return Problem(Generator.of_function(moves, start))


def _reaches_same_class(problem: Problem, state: Values) -> bool:
    """Whether a state is known to reach the same closed class as the problem's start."""
    if state in problem.generator.search.graph.numbers:
        return True
    with suppress(QToeplitzError):
        frame, _, _ = problem.settled()
        return (place := frame.locate(state)) is not None and bool(
            frame.occurs(np.array(place[:1]), list(np.array(place[1:])[:, None]))[0]
        )
    return False


def same_law(first: ChainLaw, second: ChainLaw) -> bool:
    """Whether the laws of two closed classes are those of one: they then agree on a likely state."""
    frame = second._frame
    phase = int(second._source.phase_chances(frame).plain()[0].argmax())
    states = [frame.state(phase, u) for u in itertools.product(range(3), repeat=len(frame.axes))]
    state = max(states, key=lambda state: second.pmf(*state))
    return bool(abs(first.pmf(*state) - second.pmf(*state)) <= second.pmf(*state) / 2)


def _not_reached(problem: Problem, states: list[Values]) -> list[Values]:
    """The states that a short search from the problem's own start does not find."""
    tops = (max([x for x in column if isinstance(x, int)], default=0) for column in zip(*states, strict=True))
    graph = Graph(problem.generator.search.moves, [problem.generator.search.start])
    graph.grow({axis: top + 3 for axis, top in enumerate(tops)}, _SEARCHED + _FOR_EACH * len(states))
    return [state for state in states if state not in graph.numbers]


def _apart(problems: list[Problem], states: list[Values]) -> list[Values] | None:
    """A state of each closed class that some states reach, and no problem covers. None if they lead too far."""

    def covered(*state: object) -> bool:
        return any(_reaches_same_class(problem, state) for problem in problems)

    graph = Graph(problems[0].generator.search.moves.until(covered, []), states)
    if not graph.grow({}, _SEARCHED + _FOR_EACH * len(states)):
        return None
    ends = (graph.states[nodes[0]] for nodes in final_classes(graph.matrix(), np.ones(len(graph.states), bool)))
    return [state for state in ends if not covered(*state)]


def other_problems(first: Problem, starts: Iterable[Values]) -> list[Problem]:
    """Problems from some of the starts, such that every start reaches the same class as one of those or the ``first``.

    The list ends early at one that shows the chain to have no single law.
    """
    problems, left, moves = [first], list(starts), first.generator.search.moves
    for _ in range(_MAX_PROBLEMS):
        left = [state for state in left if not _reaches_same_class(problems[-1], state)]
        left = left and _not_reached(problems[-1], left)
        if not left or problems[-1].stability.kind in ("transient", "null recurrent"):
            return problems[1:]
        if (apart := _apart(problems, left)) is not None:
            return problems[1:] + [_problem(moves, state) for state in apart[:1]]
        problems.append(_problem(moves, max(left, key=_size)))  # the farthest passes through the most others
    raise TooLargeError(
        f"the law at the start spreads over more than {_MAX_PROBLEMS} parts of the chain that do not lead to each "
        "other; for a stationary law, start from one state"
    )
