"""A chain that starts from many states, all of which must fare alike if it is to have one law."""

from collections.abc import Iterable

import numpy as np

from qtoeplitz import TooLargeError

from .._discovery import Graph
from .._structure import Values, final_classes
from .routes import Analysis

#: The most starts that are analysed on their own.
_MAX_ANALYSES = 32
#: A search from or towards the starts lists this many states, and so many more for each start.
_SEARCHED, _FOR_EACH = 5000, 8


def _size(state: Values) -> int:
    return sum(abs(x) for x in state if isinstance(x, int))


def _not_reached(analysis: Analysis, states: list[Values]) -> list[Values]:
    """The states that a short search from the analysis's own start does not find."""
    tops = (max([x for x in column if isinstance(x, int)], default=0) for column in zip(*states, strict=True))
    graph = Graph(analysis.moves, [analysis.explorer.start])
    graph.grow({axis: top + 3 for axis, top in enumerate(tops)}, _SEARCHED + _FOR_EACH * len(states))
    return [state for state in states if state not in graph.numbers]


def _apart(analyses: list[Analysis], states: list[Values]) -> list[Values] | None:
    """A state of each closed class that some states reach, and no analysis covers. None if they lead too far."""

    def covered(*state: object) -> bool:
        return any(analysis.covers(state) for analysis in analyses)

    graph = Graph(analyses[0].moves.until(covered, []), states)
    if not graph.grow({}, _SEARCHED + _FOR_EACH * len(states)):
        return None
    ends = (graph.states[nodes[0]] for nodes in final_classes(graph.matrix(), np.ones(len(graph.states), bool)))
    return [state for state in ends if not covered(*state)]


def other_analyses(first: Analysis, starts: Iterable[Values]) -> list[Analysis]:
    """Analyses from some of the starts, such that every start fares as one of those or as the ``first``.

    The list ends early at one that shows the chain to have no single law.
    """
    analyses, left = [first], list(starts)
    for _ in range(_MAX_ANALYSES):
        left = [state for state in left if not analyses[-1].covers(state)]
        left = left and _not_reached(analyses[-1], left)
        if not left or analyses[-1].stability.kind in ("transient", "null recurrent"):
            return analyses[1:]
        if (apart := _apart(analyses, left)) is not None:
            return analyses[1:] + [Analysis(first.moves, state) for state in apart[:1]]
        analyses.append(Analysis(first.moves, max(left, key=_size)))  # the farthest passes through the most others
    raise TooLargeError(
        f"the law at the start spreads over more than {_MAX_ANALYSES} parts of the chain that do not lead to each "
        "other; for a stationary law, start from one state"
    )
