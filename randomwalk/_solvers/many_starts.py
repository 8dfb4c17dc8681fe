"""A chain that starts from many states, all of which must reach one closed class if it is to have one law."""

import itertools
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from qtoeplitz import QToeplitzError, TooLargeError
from qtoeplitz.finite._classes import closed_classes

from .._calls import MoveFunction
from .._laws import ChainLaw
from .._listing import StateList
from .._model import Values
from .._reading import Generator
from .problem import Problem

#: The most starts that get a problem of their own.
_MAX_PROBLEMS = 32
#: A search from or towards the starts lists this many states, and so many more for each start.
_SEARCHED, _FOR_EACH = 5000, 8


def _size(state: Values) -> int:
    return sum(abs(x) for x in state if isinstance(x, int))


def _problem(moves: MoveFunction, start: Values) -> Problem:
    return Problem(Generator.of_function(moves, start))


def _is_in_table(problem: Problem, state: Values) -> bool:
    """Whether the problem's table shows that a state reaches its closed class."""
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
    states = [frame.state(phase, u)[: len(second.names)] for u in itertools.product(range(3), repeat=len(frame.axes))]
    state = max(states, key=lambda state: second.pmf(*state))
    return bool(abs(first.pmf(*state) - second.pmf(*state)) <= second.pmf(*state) / 2)


def _not_reached(problem: Problem, states: list[Values]) -> list[Values]:
    """The states that a short search from the problem's own start does not find."""
    tops = (max([x for x in column if isinstance(x, int)], default=0) for column in zip(*states, strict=True))
    listed = StateList(problem.generator.search.moves, [problem.generator.search.start])
    listed.grow(_SEARCHED + _FOR_EACH * len(states), {axis: top + 3 for axis, top in enumerate(tops)})
    return list(itertools.compress(states, listed.find(states) < 0))


def _apart(problems: list[Problem], states: list[Values]) -> list[Values] | None:
    """A state of each closed class that some states reach, and no problem covers. None if they lead too far."""

    def covered(*state: object) -> bool:
        return any(p.generator.search.listed.find([state])[0] >= 0 or _is_in_table(p, state) for p in problems)

    listed = StateList(problems[0].generator.search.moves.until(covered, []), states)
    listed.reader.works = False  # that condition takes plain states only
    if not listed.grow(_SEARCHED + _FOR_EACH * len(states)):
        return None
    ends = listed.states([nodes[0] for nodes in closed_classes(listed.matrix())])
    return [state for state in ends if not covered(*state)]


def other_problems(first: Problem, starts: Iterable[Values]) -> list[Problem]:
    """Problems from some of the starts, such that every start reaches the same class as one of those or the ``first``.

    The list ends early at one that shows the chain to have no single law.
    """
    problems, left, moves = [first], list(starts), first.generator.search.moves
    for _ in range(_MAX_PROBLEMS):
        unlisted = itertools.compress(left, problems[-1].generator.search.listed.find(left) < 0)
        left = [state for state in unlisted if not _is_in_table(problems[-1], state)]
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
