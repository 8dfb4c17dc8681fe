"""The Laplace transform of the time of a descent, for a stack of discounts s.

A pass from the top down finds where the level first falls below each edge. The start then goes down through those
matrices. Every matrix has a last column for being killed or lost, so 1 - E[exp(-sT)] needs no subtraction.
"""

import math
from typing import NamedTuple

import numpy as np

from qtoeplitz._base import Array

from .._kernels import MAX_JUMPS, STRIPS_PER_JUMP, speeds
from .._model import Motion
from .descent import Descent, Layer
from .stacks import Points
from .strips import THIN, Strips, from_between, from_bottom, lid, own_returns, rescale, thin, widened, without_top


class Transform(NamedTuple):
    """E[exp(-sT)] over the ``straight`` paths and over the ``others``, each without a factor exp(``scale``).

    ``missing`` is one less their sum.
    """

    straight: Array
    others: Array
    scale: Array
    missing: Array


def _jumps(stack: Points, motion: Motion, phases: Array, alive: Array, timed: Array) -> Array:
    """The rates from these phases to each phase; and last that of being discounted, or lost to one not ``alive``."""
    rates = motion.rates[phases]
    jumps = np.column_stack([rates * alive, rates @ ~alive]) * stack.one
    jumps[..., -1:] += stack.s * timed[phases, None]
    return jumps


def _waiting(stack: Points, motion: Motion, phases: Array, alive: Array, timed: Array) -> Array:
    """The same as chances. A phase also jumps to itself at the rate |s| - s, which makes its total rate real."""
    jumps, ticking = _jumps(stack, motion, phases, alive, timed), timed[phases]
    jumps[:, np.arange(len(phases)), phases] = (stack.size * stack.one - stack.s)[..., 0] * ticking
    return jumps / (motion.rates[phases].sum(axis=1) + stack.size[..., 0] * ticking)[..., None]


def _onward(stack: Points, steps: Array, passing: Array, ends: Array, size: int) -> Array:
    """From each phase, the first of ``ends`` that it reaches by the ``steps`` of the ``passing`` ones, or none."""
    result = np.zeros((len(steps), size, len(ends) + 1), steps.dtype)
    result[..., -1:] = stack.one
    result[:, ends] = np.eye(len(ends), len(ends) + 1) * stack.one
    if len(passing):
        outcomes = _then(stack, steps, np.where(np.isin(np.arange(size), passing)[:, None], 0, result))
        result[:, passing] = stack.absorbed(steps[..., passing], outcomes, stack.values(outcomes))
    return result


def _then(stack: Points, first: Array, second: Array) -> Array:
    """The product of two matrices that each have a last column for being killed."""
    result = stack.product(first[..., :-1], second)
    result[..., -1] += first[..., -1]
    return result


def _spread(matrix: Array, columns: Array, size: int) -> Array:
    """A matrix with its columns put in these places among ``size``, and the last one kept last."""
    result = np.zeros((*matrix.shape[:2], size + 1), matrix.dtype)
    result[..., np.append(columns, size)] = matrix
    return result


class _Copies:
    """A layer as a queue with unit rates, as in `embed`. ``entering`` leads from each phase to its first copy.

    The speeds of Brownian copies are those for the discount |s|, so they are real. ``bias`` is a relative change of
    the speeds of the rising copies, with which the effect of rounding is measured.
    """

    def __init__(self, stack: Points, layer: Layer, timed: Array, scale: float, bias: float) -> None:
        motion, alive, size = layer.motion, layer.inside, len(timed)
        self.rising, self.falling = np.flatnonzero(motion.rises() & alive), np.flatnonzero(motion.falls() & alive)
        moving = np.union1d(self.rising, self.falling)
        still = np.setdiff1d(np.flatnonzero(alive), moving)
        self.ups, count = len(self.rising), len(self.rising) + len(self.falling)
        entry, last = np.zeros((2, size), int)
        entry[self.rising], entry[self.falling] = np.arange(self.ups), np.arange(self.ups, count)
        last[self.falling], last[self.rising] = np.arange(self.ups, count), np.arange(self.ups)
        onward = _onward(stack, _waiting(stack, motion, still, alive, timed), still, moving, size)
        self.entering = _spread(onward, entry[moving], count)
        jumps = _spread(_then(stack, _jumps(stack, motion, moving, alive, timed), onward), entry[moving], count)
        totals = motion.rates.sum(axis=1)
        # Any rate of restarts is correct. A Brownian phase that is never left needs one, of its own scale.
        own = np.where(motion.drift, motion.drift / motion.diffusion * motion.drift, motion.diffusion / scale / scale)
        restarts = stack.size[..., 0]
        restarts = np.where((totals + restarts == 0) & (motion.diffusion > 0), own, restarts)
        upward, downward = speeds(motion, totals + restarts)
        rows = np.flatnonzero(motion.diffusion[moving])
        brownian = moving[rows]
        jumps[:, rows, entry[brownian]] += restarts[:, brownian] * stack.one[..., 0] - stack.s[..., 0]
        self.generator = np.zeros((len(jumps), count, count + 1), jumps.dtype)
        self.generator[:, last[moving]] = jumps / np.where(motion.rises(), upward, downward)[:, moving, None]
        turns = upward[:, brownian] / motion.diffusion[brownian]
        self.generator[:, entry[brownian], last[brownian]] = turns * stack.one[..., 0]
        self.generator[:, : self.ups] *= 1 + bias
        diagonal = slice(None), np.arange(count), np.arange(count)
        self.generator[diagonal] = 0
        self.generator[diagonal] = -self.generator.sum(axis=2)
        rates = abs(stack.values(self.generator)[..., :-1]).sum(axis=2) / 2
        rates = np.maximum(rates, abs(stack.values(self.generator)[diagonal]))
        self._stack, self._fastest = stack, float(rates.max(initial=0, where=np.isfinite(rates)))
        # A rare path, or a term of a power series, takes many jumps. They must fall into different strips.
        self._least = STRIPS_PER_JUMP * (min(count, MAX_JUMPS) + 2 * stack.terms) if not stack.size.any() else 1

    def strip(self, width: float) -> Strips:
        """The strip of this width."""
        doublings = math.log2(self._least)
        if width and self._fastest:
            doublings = max(doublings, math.log2(width) + math.log2(self._fastest / THIN))
        doublings = math.ceil(doublings)
        strip = thin(self._stack, self.generator, self.ups, math.ldexp(width, -doublings))
        return widened(self._stack, strip, doublings)

    def returns(self, known: Strips | None = None, width: float = 0.0) -> Array:
        """The returns to a level with no top above it. They start from a ``known`` strip if its ``width`` helps."""
        if not self.ups:
            return self.generator[:, :0]
        if known is None or width * self._fastest < THIN / 4:
            known = self.strip(THIN / (self._fastest or 1.0))
        return without_top(self._stack, known)


def _first_falls(stack: Points, layer: Layer, copies: _Copies, above: Array, timed: Array) -> Array:
    """From each phase on a layer's top, the copy in which the level first falls below it.

    ``above`` leads from each phase that rises off that edge to the phase in which it comes back.
    """
    top, alive, size = layer.top, layer.on_top, len(timed)
    rising, held, falling = (np.flatnonzero(mask & alive) for mask in (top.rises, top.held(), top.falls))
    steps = np.concatenate([above[:, rising], _waiting(stack, top.motion, held, alive, timed)], axis=1)
    onward = _onward(stack, steps, np.append(rising, held), falling, size)
    return _spread(onward, copies.falling.searchsorted(falling), len(copies.falling))


def _under(stack: Points, strip: Strips, returns: Array) -> tuple[Array, Array, Array]:
    """A strip below these returns: the ways down from its top, rising and falling, and the returns to its bottom."""
    rising, falling = from_between(stack, strip, lid(returns))
    return rising, falling, from_bottom(stack, strip, rising, 0)[0]


def transform(descent: Descent, stack: Points, bias: float = 0.0) -> Transform:
    """The transform at each point of the stack. At a real point where it diverges it is NaN."""
    layers, first, above_bottom, below_top, start, timed, straight, *_ = descent
    size, scale = len(start), sum(distance for _, distance in descent.on_the_way())
    above, steps = np.zeros((len(stack.s), size, size + 1), stack.s.dtype), []
    for k, layer in reversed(list(enumerate(layers))):
        if not layer.inside.any():
            continue
        copies = _Copies(stack, layer, timed, scale or 1.0, bias)
        width = above_bottom if k == first else layer.width
        strip = copies.strip(width) if width < np.inf else None
        if layer.width == np.inf:
            returns = copies.returns(strip, width)
        else:
            first_falls = _first_falls(stack, layer, copies, above, timed)
            returns = first_falls[:, copies.rising]
            if k == first and below_top:
                # If the level hardly ever comes back from as far up as it has to go down, the top plays no part.
                assert strip is not None
                near, enough = own_returns(strip)
                out_of_reach = below_top >= width and enough.all() and (stack.s.real > 0).all()
                returns = near if out_of_reach else _under(stack, copies.strip(below_top), returns)[2]
        if strip is not None:
            rising, falling, returns = _under(stack, strip, returns)
            if k <= first:
                inside = k == first and below_top
                ways = np.concatenate([rising, falling], axis=1) if inside else falling
                entering = copies.entering if inside else first_falls
                steps.append((entering, _spread(ways, copies.falling, size), strip.downward))
        above = np.zeros_like(above)
        above[:, copies.rising] = _spread(returns, copies.falling, size)
    row, exponent, missing = start * stack.one, np.zeros(stack.size.shape), np.zeros_like(stack.one)
    for entering, ways, downward in steps:
        for matrix, factor in ((entering, 0.0), (ways, downward)):
            row = stack.product(row, matrix)
            row, missing = row[..., :-1], missing + row[..., -1:] * np.exp(exponent)
            exponent = exponent + factor + rescale(stack, row)
    return Transform(row[:, 0] @ straight, row[:, 0] @ ~straight, exponent.ravel(), missing.ravel())
