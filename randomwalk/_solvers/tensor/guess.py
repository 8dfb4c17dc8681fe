"""From a problem to its sites and a first law, with every cut long enough."""

from qtoeplitz import NotApplicableError, TooLargeError

from ..._model import Network
from ..._reading import MAX_VALUES
from ..problem import Problem
from .classes import require_no_invariant, require_no_trap
from .grouping import sites_of
from .independent import independent_laws, typical_states
from .order import best_order
from .sites import Sites
from .spaces import Weight
from .stages import Stage

#: The most axes of a train.
MAX_AXES = 200
#: The share of the rate of all moves that may cross a cut: in the final law, and in the rougher first guess.
LOST, _LOST_AT_FIRST = 1e-13, 1e-16
#: Beyond a cut, the drift is averaged over so many states of the other axes.
_DRAWS = 64


def _sites(network: Network) -> tuple[Sites, list[Weight]]:
    """The sites in their order, and the law of each as if they were independent."""
    if len(network.axes) > MAX_AXES:
        raise TooLargeError(f"the chain has {len(network.axes)} coordinates, and a tensor train takes {MAX_AXES}")
    sites = sites_of(network)
    require_no_invariant(sites)
    require_no_trap(sites)
    return (sites := sites.in_order(best_order(sites))), independent_laws(sites)


def first_guess(
    problem: Problem, cuts: dict[int, int], looks_beyond: bool = False
) -> tuple[Network, Sites, list[Weight]]:
    """The network, its sites in order, and their laws as if they were independent.

    ``cuts`` is lengthened in place until it is enough for those laws, and with ``looks_beyond`` until no axis drifts up
    beyond its cut.
    """
    while True:  # a cut doubles on each pass, up to its limit
        network = problem.many.network(cuts)
        if id(network) not in problem.guesses:
            problem.guesses[id(network)] = _sites(network)
        sites, weights = problem.guesses[id(network)]
        longer = longer_cuts(Stage.independent(sites, weights), _LOST_AT_FIRST, False)
        if not (longer := longer or (_cuts_past_rises(problem, sites, weights) if looks_beyond else {})):
            return network, sites, weights
        cuts.update(longer)


def _cuts_past_rises(problem: Problem, network: Sites, weights: list[Weight]) -> dict[int, int]:
    """The new ends of the cuts beyond which an axis drifts up again, to a second hump or for ever."""
    cut = [k for k, axis in enumerate(network.axes) if axis.is_cut]
    count, found = len(problem.many.parts.split_names()), {}
    states = [state[:count] for state in typical_states(network, weights, _DRAWS)] if cut else []
    for k in cut:
        name, values = network.axes[k].name, [x for x in network.axes[k].values if isinstance(x, int)]
        if (value := problem.many.rises_at(k, values[-1], states)) is not None:
            if len(values) >= MAX_VALUES or value - values[0] >= MAX_VALUES:
                raise TooLargeError(
                    f"the rates never settle along {name}, and at {value:,} it drifts up, so the chain may be "
                    f"unstable. A tensor train takes {MAX_VALUES:,} values of such a coordinate"
                )
            found[k] = values[0] + min(2 * (value - values[0]), MAX_VALUES)
    return found


def longer_cuts(stage: Stage, share: float, is_final: bool) -> dict[int, int]:
    """The new ends of the cuts at which more than a share of the moves is lost."""
    network, found = stage.network, {}
    total = stage.mean_rate(network.moves) if network.leaks else 0
    for k in {k for k, _ in network.leaks}:
        axis = network.axes[k]
        if abs(stage.mean_rate(leak for own, leak in network.leaks if own == k)) <= share * total:
            continue
        if axis.is_cut and len(axis.values) < MAX_VALUES:
            found[k] = axis.values[0] + min(2 * len(axis.values), MAX_VALUES)
        elif axis.is_cut:
            raise TooLargeError(
                f"the rates never settle along {axis.name}, and it passes {MAX_VALUES:,} values, the most that a "
                "tensor train takes of such a coordinate; it may be unstable"
            )
        elif is_final:
            raise NotApplicableError(f"a move takes {axis.name} below zero; guard it, as with 'if {axis.name} > 0'")
    return found
