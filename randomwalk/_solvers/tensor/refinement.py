"""Raise the rank until three laws in a row agree, or show that a site cannot keep up."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from qtoeplitz import ConvergenceError, UnstableError

from ..._budget import SECOND, Budget, report
from ..._laws import rank_error
from .independent import CRITICAL
from .operator import Operator
from .sites import Sites
from .spaces import Weight
from .stages import RANKS, Stage

#: A stage that fails is tried again with longer tails in its weights. These are the multiples of the usual length in
#: each try (0 leaves them as they are): for the first stage, and for any later one.
_LONGER_AT_FIRST, _LONGER = (0, 3, 8, 20), (0, 2)
#: A stage takes about this many times the work of the one before.
_GROWTH = 2.3
#: A solve is not given up as hopeless before it has taken this much work.
_PATIENCE = 5 * SECOND
#: If no law is found, so many sites are tested for overload.
_SUSPECTS = 3


class Progress(NamedTuple):
    """The last three sound stages, the number of the last that was tried, and the work of all."""

    operator: Operator
    stages: tuple[Stage, ...]
    number: int = 0
    work: float = 0.0
    steps: int = 0

    @property
    def floor(self) -> float:
        """A relative error that any measure may have, even if it has hardly changed."""
        *_, before, last = self.stages
        return max(last.unsettled, last.distance(before) / 2, 1e-13)

    @property
    def error(self) -> float:
        """The largest relative error of the means."""
        if len(self.stages) < 3:
            return math.inf
        changes = (self.stages[-1].differences(stage.measures[0]) for stage in self.stages[-2::-1])
        return float(rank_error(*changes).max()) + self.floor

    @property
    def next_work(self) -> float:
        """About the work of one more stage, if there is one."""
        if self.number + 1 == len(RANKS):
            return math.inf
        return self.stages[-1].work * _GROWTH ** (self.number + 1 - self.stages[-1].number)

    def advanced(self) -> "Progress":
        """After one more stage, which may have failed."""
        last, number, work, steps = self.stages[-1], self.number + 1, self.work, self.steps
        weights = last.weights
        length = float(np.median([weight.tail[-1][1] for weight in weights if weight.tail] or 0))
        for factor in _LONGER if last.number else _LONGER_AT_FIRST:
            longer = [_longer(weight, factor, length) for weight in weights]
            start = last if last.number else Stage.independent(last.network, longer)
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                stage = start.refined(self.operator, longer, number)
                work, steps = work + stage.work, steps + stage.steps
                if stage.is_sound:
                    report(stage.distance(last))
                    return Progress(self.operator, (*self.stages[-2:], stage), number, work, steps)
                pairs = zip(weights, stage.weights, strict=True)
                weights = [old._replace(chances=np.maximum(old.chances, new.chances / 2)) for old, new in pairs]
        return self._replace(number=number, work=work, steps=steps)

    @property
    def has_failed(self) -> bool:
        """Whether the last stages have given no law."""
        return self.number - self.stages[-1].number > 2


def _longer(weight: Weight, factor: float, usual: float) -> Weight:
    """A weight with half of its tail at a multiple of the usual length, unless it is far shorter, or long already."""
    if not weight.tail or weight.tail[-1][1] >= (length := factor * min(usual, 3 * weight.tail[-1][1])):
        return weight
    return weight._replace(tail=(*((share / 2, mean) for share, mean in weight.tail), (0.5, length)))


def _is_hopeless(progress: Progress, budget: Budget) -> bool:
    """Whether the tolerance is out of reach, even if the error falls a little faster than it has."""
    first, *_, before, last = progress.stages
    gain = min(max(2 * before.distance(first) / max(last.distance(before), 1e-300), 5), 1e3)
    stages = math.ceil(math.log(progress.error / budget.tol) / math.log(gain))
    return stages >= len(RANKS) - progress.number or progress.next_work * _GROWTH ** (stages - 1) > budget.work


def _released(stage: Stage, k: int) -> Weight:
    """A weight for a saturated site that can keep up: as in heavy traffic."""
    (up, down), site = stage.drift(k), stage.network.sites[k]
    excess, phases = max(up / (down - up), 1.0), stage.spaces[k].weight.chances[:, -1:]
    chances = np.hstack([site.alive[:, :-1] / site.alive[:, :-1].sum(axis=0).clip(1) / excess, phases])
    return Weight(chances / chances.sum(), ((1.0, excess),))


def _without_saturation(network: Sites, operator: Operator, weights: list[Weight], budget: Budget) -> list[Weight]:
    """Weights in which no site is saturated. Raises if some saturated sites all drift outward."""
    while full := [k for k, site in enumerate(network.sites) if site.has_tail and not weights[k].tail]:
        progress, margins = Progress(operator, (Stage.independent(network, weights),)), np.zeros(len(full))
        while not progress.has_failed and progress.next_work <= budget.work / 10:  # the ranks end
            progress = progress.advanced()
            up, down = np.array([*map(progress.stages[-1].drift, full)]).T
            margins = (up - down) / (up + down) - CRITICAL
            if len(progress.stages) > 2:
                spread = (np.array([*map(stage.drift, full)]) @ [1, -1] for stage in progress.stages[-2::-1])
                errors = rank_error(*(np.abs(up - down - other) / (up + down) for other in spread))
                if (margins < -errors).any() or (margins > errors).all():
                    break
        else:
            raise ConvergenceError(f"the chain may be unstable: {network.name(full[0])} is at or near its capacity")
        if (margins > errors).all():
            worst = int(margins.argmax())
            raise UnstableError(
                f"the chain has no stationary law: {network.name(full[worst])} is overloaded, as far out it rises "
                f"at the rate {up[worst]:.6g} and falls at the rate {down[worst]:.6g}; lower the load"
            )
        weights = list(progress.stages[-1].weights)
        for k in np.array(full)[margins < -errors].tolist():  # so there are fewer on each pass
            weights[k] = _released(progress.stages[-1], k)
    return weights


def _test_for_overload(network: Sites, operator: Operator, weights: list[Weight], budget: Budget) -> None:
    """Raise if one of the sites with the longest tails cannot keep up."""
    lengths = {k: weight.tail[-1][1] for k, weight in enumerate(weights) if weight.tail}
    for k in sorted(lengths, key=lengths.__getitem__)[: -_SUSPECTS - 1 : -1]:
        if not any(move[k].reset.any() for move in network.moves if k in move):
            chances = weights[k].chances * (np.arange(network.sites[k].boundary + 1) == network.sites[k].boundary)
            with suppress(ConvergenceError):
                _without_saturation(
                    network, operator, [*weights[:k], Weight(chances / chances.sum(), ()), *weights[k + 1 :]], budget
                )


def refine(network: Sites, weights: list[Weight], budget: Budget) -> Progress:
    """The law from a first guess: within the tolerance, and nearer to the aim while that is cheap."""
    operator = Operator(network)
    weights = _without_saturation(network, operator, weights, budget)
    progress, best = Progress(operator, (Stage.independent(network, weights),)), None
    while not progress.has_failed and progress.next_work <= (budget.spare if best else budget.work):  # the ranks end
        progress = progress.advanced()
        if progress.error <= min(budget.tol, best.error if best else math.inf):
            best = progress
        if progress.error <= budget.aim or (
            not best and progress.error < math.inf and progress.work > _PATIENCE and _is_hopeless(progress, budget)
        ):
            break
    if best:
        return best
    if not progress.error < 0.1:
        if budget.work > _PATIENCE:
            _test_for_overload(network, operator, weights, budget)
        raise ConvergenceError(
            f"no tensor train of rank up to {RANKS[progress.number]} settles: the queues depend too much on each other"
        )
    reached = float(f"{1.1 * progress.error:.1e}")
    raise ConvergenceError(
        f"at the rank {RANKS[progress.stages[-1].number]} the tensor train leaves the means uncertain by "
        f"{progress.error:.1e}, and higher ranks would take too long for tol={budget.tol:g}. Pass tol={reached:g}"
    )
