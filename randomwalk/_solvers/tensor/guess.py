"""From a problem to its sites and a first law, with every cut long enough."""

import numpy as np

from qtoeplitz import NotApplicableError, TooLargeError

from ..._model import Network
from ..._reading import MAX_VALUES
from ..problem import Problem
from .classes import require_no_invariant, require_no_trap
from .grouping import sites_of
from .independent import independent_laws, reach_of, typical_states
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
#: Two humps are too far apart if the probabilities between them fall below this share of the lower one.
_VALLEY = 1e-4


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


def require_no_valley(network: Sites, weights: list[Weight]) -> None:
    """Refuse an axis whose law has two humps. Their shares depend on the valley, where a train has too few digits."""
    for k, (site, weight) in enumerate(zip(network.sites, weights, strict=True)):
        order = [j for j in site.axes if j != site.counter]
        shape = [*(len(network.axes[j].values) for j in order), site.boundary + 1]
        chances, alive = weight.chances.copy(), site.alive.reshape(shape)
        chances[:, -1] /= 1 + sum(share * mean for share, mean in weight.tail)  # the first level of the tail alone
        for place, axis in enumerate(network.axes[j] for j in [*order, site.counter] if j is not None):
            if not all(isinstance(x, int) for x in axis.values):
                continue
            others = tuple(j for j in range(len(shape)) if j != place)
            ranked = np.argsort(axis.values)
            ranked = ranked[alive.sum(axis=others)[ranked] > 0]
            law = chances.reshape(shape).sum(axis=others)[ranked]
            # Long steps jump over rare values, and one value that is left at once is no barrier.
            width = min(max(reach_of(network, k), 2), len(law))
            law = np.lib.stride_tricks.sliding_window_view(law, width).max(axis=1)
            lower = np.minimum(np.maximum.accumulate(law), np.maximum.accumulate(law[::-1])[::-1])
            if (depths := (law + 1e-300) / (lower + 1e-300)).min() < _VALLEY:
                value = axis.values[ranked[depths.argmin()]]
                raise NotApplicableError(
                    f"the law of {axis.name} has two peaks with a deep valley near {value}, and a tensor train cannot "
                    'weigh one against the other; with few queues, try method="cut"'
                )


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
