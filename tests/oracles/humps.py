"""Give a birth-death law a second hump, beyond a deep valley."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp


def log_weights(ratios):
    """The logarithms of a birth-death law, up to a constant, from the ratios of its neighbouring entries."""
    return np.append(0, np.log(ratios).cumsum())


def reach(ratios, rest):
    """The least bound that leaves out under ``rest`` of a birth-death law."""
    tails = np.logaddexp.accumulate(log_weights(ratios)[::-1])
    return int((tails - tails[-1] > math.log(rest)).sum())


def random_boost(rng, ratios, valley, length, shapes=("window", "bump", "switch")):
    """A factor for the birth rate, which makes the mass beyond ``valley`` 1e-4 to 1e4 times that before it."""
    kind, odds, middle = rng.choice(shapes), rng.uniform(-4, 4) * math.log(10), valley + length

    def shape(n):
        if kind == "window":
            return valley <= n < middle
        if kind == "bump":
            return math.exp(-(((n - middle) / (length / 4)) ** 2))
        return n**12 / (n**12 + middle**12)

    values = np.array([shape(n) for n in range(len(ratios))], float)

    def excess(log_gain):
        logs = log_weights(ratios * (1 + math.exp(log_gain) * values))
        return logsumexp(logs[valley:]) - logsumexp(logs[:valley]) - odds

    gain = math.exp(brentq(excess, -30, 200))
    return lambda n: 1 + gain * shape(n)
