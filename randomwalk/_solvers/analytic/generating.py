"""The generating function as a sum over a window, with a bound on all that the window leaves out.

For s > 1 the states with m >= k add at most s⁻ᵏ G(s |x|, |y|), where G is the generating function
itself. So a rough value of G further out bounds the rest, however little probability lies there.
"""

import math
from collections.abc import Callable

import numpy as np

from qtoeplitz._base import EPS

from ..._sums import LOG_ZERO, Estimate, Weights, points, powers

#: The most states that are summed: about a second's work.
_MAX_STATES = 2**17
#: The values of log s that are tried. They span light traffic, and the longest window allowed.
_LOG_STRETCHES = 2.0 ** np.arange(5, -13, -1)


def _cut(log_bound: Callable[[float], float], modulus: float, log_allowed: float) -> float:
    """A length past which one coordinate adds no more than is allowed, given a bound on log G along it."""
    best = math.inf if modulus else 1.0
    for log_stretch in _LOG_STRETCHES:
        if best * log_stretch <= 1:
            break
        length = max((log_bound(modulus * math.exp(log_stretch)) - log_allowed) / log_stretch, 1)
        if length > best:  # it has one minimum, since log G is convex
            break
        best = length
    return best


def sum_generating_function(
    x: complex,
    y: complex,
    law: Callable[[Weights, Weights, float], Estimate],
    log_bound: Callable[[float, float], float],
    log_allowed: float,
) -> Estimate | None:
    """E[x**M y**N], leaving out at most exp(log_allowed) on each side, or None if the window is too large.

    ``law`` gives sums of probabilities, accurate above its last argument. ``log_bound`` bounds log G from above.
    """
    # At an argument of 1 that coordinate is summed in closed form.
    rows = 1 if x == 1 else _cut(lambda s: log_bound(s, abs(y)), abs(x), log_allowed)
    columns = 1 if y == 1 else _cut(lambda s: log_bound(abs(x), s), abs(y), log_allowed)
    if rows * columns > _MAX_STATES:
        return None
    m, n = np.indices((math.ceil(rows), math.ceil(columns))).reshape(2, -1)
    logs = [k * (math.log(abs(z)) if z else LOG_ZERO) for k, z in ((m, x), (n, y))]
    phase = np.exp(1j * (m * np.angle(x) + n * np.angle(y)))
    rounding = EPS * (np.abs(logs[0]) + np.abs(logs[1]) + 4 * (m + n))
    floor = log_allowed - math.log(len(m)) - float((logs[0] + logs[1]).max())
    terms = law(powers() if x == 1 else points(m), powers() if y == 1 else points(n), floor)
    terms = terms.times(Estimate(phase, rounding, logs[0] + logs[1]))
    scale = max(terms.scale.max(), log_allowed)
    sizes = np.exp(terms.scale - scale)
    error = terms.error @ sizes + 2 * math.exp(log_allowed - scale)
    return Estimate(np.array([terms.value @ sizes]), np.array([error]), np.array([scale]))
