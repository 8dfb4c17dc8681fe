"""The solver for many queues whose moves factor, and when it is worth trying."""

import math
from contextlib import suppress
from functools import partial

import numpy as np

from qtoeplitz import ConvergenceError, NotApplicableError, QToeplitzError, TooLargeError, UnstableError

from ..._budget import AIM, SECOND, Budget
from ..._laws import Core, TrainLaw, TrainSource
from ..._listing import MAX_STATES
from ..._model import Frame, Network
from ..._reading import MAX_VALUES
from ..._sums import Source
from ..by_modes import LaterByModes
from ..problem import MAX_COUNTERS, Problem
from ..solver import LAST_RESORT, Solver
from ..stability import Stability
from .classes import require_no_invariant, require_no_trap
from .independent import independent_laws, typical_states
from .order import best_order
from .refinement import Progress, refine
from .sites import Sites, links_of, sites_of
from .spaces import Weight
from .stages import Stage

#: The most axes of a train.
MAX_AXES = 200
#: Modes are quick with four counters whose tails are no longer than the first, and cope up to the second.
_LIGHT, _MODERATE = 1.5, 4.5
#: With three counters they take over a second if a tail is longer than this.
_HEAVY = 8.0
#: A cut that would need more states than this is not tried first.
_HOPELESS = 10 * MAX_STATES
#: Of the rate of all moves, so much may be lost at a cut. A law of rank one must leave room for what it misses.
_LOST, _LOST_AT_FIRST = 1e-13, 1e-16
#: Beyond a cut, the drift is averaged over so many states of the other axes.
_DRAWS = 64
#: A question may have a further stage that takes this much work.
_ON_DEMAND = 5 * SECOND


def _sites(network: Network) -> tuple[Sites, list[Weight]]:
    """The sites in their order, and the law of each as if they were independent."""
    if len(network.axes) > MAX_AXES:
        raise TooLargeError(f"the chain has {len(network.axes)} coordinates, and a tensor train takes {MAX_AXES}")
    sites = sites_of(network)
    require_no_invariant(sites)
    require_no_trap(sites)
    return (sites := sites.in_order(best_order(sites))), independent_laws(sites)


def _first_guess(
    problem: Problem, cuts: dict[int, int], looks_beyond: bool = False
) -> tuple[Network, Sites, list[Weight]]:
    """The same, once every cut is long enough for those laws."""
    while True:  # a cut doubles on each pass, up to its limit
        network = problem.many.network(cuts)
        if id(network) not in problem.guesses:
            problem.guesses[id(network)] = _sites(network)
        sites, weights = problem.guesses[id(network)]
        longer = _longer_cuts(Stage.independent(sites, weights), _LOST_AT_FIRST, False)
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
                    f"the rates never settle along {name}, and at {value:,} it drifts up, so the chain may be unstable. "
                    f"A tensor train takes {MAX_VALUES:,} values of such a coordinate"
                )
            found[k] = values[0] + min(2 * (value - values[0]), MAX_VALUES)
    return found


def _longer_cuts(stage: Stage, share: float, is_final: bool) -> dict[int, int]:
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


def _cores(stage: Stage) -> list[Core]:
    """A core for each axis, without the ranks that only hold rounding."""
    pieces, axes = [], stage.network.axes
    for space, core in zip(stage.spaces, stage.rounded(), strict=True):
        site, rest = space.site, space.spread(core)
        for k in (k for k in site.axes if k != site.counter):
            first, flat = np.linalg.qr(rest.reshape(len(rest) * len(axes[k].values), -1))
            pieces.append(Core(k, first.reshape(len(rest), len(axes[k].values), -1), None))
            rest = flat.reshape(len(flat), -1, *rest.shape[2:])
        if site.counter is None:
            pieces[-1] = pieces[-1]._replace(numbers=pieces[-1].numbers @ rest[:, 0, 0])
        else:
            pieces.append(Core(site.counter, rest[:, 0], space.tail))
    return pieces


def _source(network: Network, progress: Progress, tol: float, floor: float = 0.0) -> TrainSource:
    trains = [*map(_cores, progress.stages[::-1])]
    source = TrainSource(network, trains, progress.floor + floor, tol, partial(_next, network, progress, tol, floor))
    source.iterations, source.residual = progress.steps, progress.stages[-1].residual
    return source


def _next(network: Network, progress: Progress, tol: float, floor: float) -> TrainSource | None:
    """The law of the next stage, if that is quick and of use."""
    if progress.next_work > _ON_DEMAND or progress.error < 1e-12:
        return None
    following = progress.advanced()
    return _source(network, following, tol, floor) if following.error < progress.error else None


def _suits_modes(network: Sites, weights: list[Weight]) -> bool:
    """Whether modes are likely to cope: with three counters, four at a moderate load, or five that are alike."""
    lengths = {k: _length(weights[k]) for k, site in enumerate(network.sites) if site.has_tail}
    links, kinds = links_of(network), len(lengths)
    for k in lengths:
        others = [np.delete(np.arange(len(links)), [j, k]) for j in range(k)]
        kinds -= any(
            math.isclose(lengths.get(j, 0), lengths[k]) and np.allclose(links[j, rest], links[k, rest])
            for j, rest in enumerate(others)
        )
    is_light = (
        max(lengths.values(), default=0) <= _MODERATE and math.prod(len(site.alive) for site in network.sites) <= 4
    )
    return len(lengths) < 4 or (
        len(lengths) < MAX_COUNTERS and (kinds < len(lengths) - 1 or (len(lengths) == 4 and is_light))
    )


def _longest(problem: Problem) -> float:
    _, sites, weights = _first_guess(problem, {})
    return max((_length(w) for w, site in zip(weights, sites.sites, strict=True) if site.has_tail), default=0)


def _length(weight: Weight) -> float:
    return weight.tail[-1][1] if weight.tail else math.inf


def _states_of_a_cut(weights: list[Weight]) -> float:
    """About the logarithm of the states that hold all but a negligible part of a product of laws."""
    entropy = variance = 0.0
    for chances, tail in weights:
        logs = -np.log((own := chances[chances > 0]).clip(1e-300))
        entropy += own @ logs + bool(tail) * chances[:, -1].sum() * math.log1p(math.e * tail[-1][1] if tail else 0)
        variance += own @ (logs - own @ logs) ** 2 + bool(tail)
    return entropy + 3.5 * math.sqrt(variance)


def _has_counters(problem: Problem, count: int) -> bool:
    """Whether a chain seems to have so many counters whose rates settle, without a table of its rates."""
    with suppress(NotApplicableError):
        return problem.has_many(count) and problem.many.likely_counters >= count
    return False


def has_many_queues(problem: Problem) -> bool:
    """Whether a chain has too many counters for a table of its rates, or for one that is of any use."""
    if not _has_counters(problem, MAX_COUNTERS):
        return False
    with suppress(QToeplitzError):
        return sum(site.has_tail for site in _first_guess(problem, {})[1].sites) >= MAX_COUNTERS
    return problem.many.has_counters(MAX_COUNTERS + 1)


def is_for_tensor(problem: Problem) -> bool:
    """Whether a chain factors, and has more queues than any other method is likely to cope with."""
    with suppress(QToeplitzError):
        return _has_counters(problem, 4) and not _suits_modes(*_first_guess(problem, {})[1:])
    return False


def stability_of(problem: Problem) -> Stability:
    """The class of a chain with many queues, from a rough law."""
    try:
        Tensor()._solve(problem, Budget(0.05, spare=0))
    except UnstableError as error:
        return Stability("transient", str(error).partition(": ")[2].removesuffix("; lower the load"))
    except QToeplitzError as error:
        return Stability("undecided", f"it has too many counters to test each face, and as to a tensor train, {error}")
    return Stability("positive recurrent", "as computed, a tensor train settles on a law, and no queue is overloaded")


class Tensor(Solver):
    """For many coordinates, if each move involves few of them, or its rate is a product."""

    name, _law, _needs_generator = "tensor", TrainLaw, False

    def _cost(self, problem: Problem) -> float:
        if problem.generator.is_finite or not problem.has_many(3):
            return math.inf
        with suppress(TooLargeError):
            is_wide = problem.generator.layout is None and problem.has_many(4)
            if is_wide and _states_of_a_cut(_first_guess(problem, {})[2]) > math.log(_HOPELESS):
                return SECOND / 2
        return 2 * LAST_RESORT

    def _solve(self, problem: Problem, budget: Budget) -> tuple[Frame, TrainSource]:
        cuts: dict[int, int] = {}
        while True:  # a cut doubles on each pass, up to its limit
            network, sites, weights = _first_guess(problem, cuts, looks_beyond=True)
            last = (progress := refine(sites, weights, budget)).stages[-1]
            if not (longer := _longer_cuts(last, max(progress.error / 1000, _LOST), True)):
                break
            cuts.update(longer)
        if (stray := abs(last.mean_rate(sites.impossible))) > budget.tol:
            raise ConvergenceError(
                f"the tensor train leaves {stray:.1e} of the probability on states that cannot occur"
            )
        source = _source(network, progress, budget.tol, stray)
        return source.frame, source


class ShortTensor(Solver):
    """A tensor train that gives up while it is cheaper than modes. They get the questions that it answers less well."""

    name, _law = "tensor", TrainLaw

    def _cost(self, problem: Problem) -> float:
        if (layout := problem.generator.layout) and (count := len(layout.frame.axes)) > 2:
            with suppress(TooLargeError):
                if _longest(problem) > _HEAVY or count > 3:
                    return SECOND / 2
        raise NotApplicableError("it needs three counters or more")

    def _solve(self, problem: Problem, budget: Budget) -> tuple[Frame, Source]:
        is_quick = len(problem.generator.require_layout().frame.axes) == 3 or _longest(problem) <= _LIGHT
        short = (
            Budget(min(budget.tol, 10 * AIM), work=SECOND)
            if is_quick
            else Budget(min(budget.tol, 100 * AIM), work=8 * SECOND)
        )
        try:
            frame, source = Tensor()._solve(problem, short)
            source.by_modes = LaterByModes(problem, budget)
        except (ConvergenceError, TooLargeError) as error:
            raise NotApplicableError(str(error)) from None
        source.tol, source.aim, source.defers = (
            budget.tol,
            min(budget.tol, 100 * AIM) if is_quick else budget.tol,
            is_quick,
        )
        return frame, source
