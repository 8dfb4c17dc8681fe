"""Sizing a buffer whose sources are throttled above a threshold, for a loss of one part in a billion.

Twenty on-off sources share a link. Each sends at rate 1 while on, but only at a lower rate while the buffer holds
more than the threshold. A harder throttle needs less buffer, and holds back more traffic.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import brentq

from fluid import FluidQueue

SOURCES, ON_RATE, LOAD, THRESHOLD, TARGET = 20, 0.4, 0.9, 5.0, 1e-9

on = np.arange(SOURCES + 1.0)
generator = np.diag(ON_RATE * (SOURCES - on[:-1]), 1) + np.diag(on[1:], -1)
generator -= np.diag(generator.sum(axis=1))
offered = SOURCES * ON_RATE / (1 + ON_RATE)
capacity = offered / LOAD


def link(throttle, buffer=np.inf):
    """The phase is the number of sources that are on."""
    return FluidQueue(generator, [on - capacity, throttle * on - capacity], buffer, thresholds=[THRESHOLD])


def loss(throttle, buffer):
    """The share of the offered traffic that spills over a full buffer."""
    return link(throttle, buffer).stationary().mass_at_buffer @ (throttle * on - capacity) / offered


figure, axes = plt.subplots(layout="constrained")
print(f"load {LOAD}, threshold {THRESHOLD:g}; the buffer loses {TARGET:g} of the traffic")
print(f"{'throttle':>8} {'buffer':>8} {'mean level':>10} {'P(throttled)':>12} {'P(on threshold)':>15}")
for throttle in (1.0, 0.9, 0.7, 0.5):
    # Without a barrier the tail is heavier than the loss, so its quantile is an upper bound.
    bound = link(throttle).stationary().isf(TARGET)
    buffer = brentq(lambda b, throttle=throttle: np.log(loss(throttle, b) / TARGET), THRESHOLD + 0.01, bound, xtol=1e-3)
    law = link(throttle, buffer).stationary()
    above, held = law.sf(THRESHOLD), law.mass_at_thresholds.sum()
    print(f"{throttle:8.1f} {buffer:8.2f} {law.mean():10.3f} {above:12.4f} {held:15.4f}")
    levels = np.linspace(0, buffer, 400, endpoint=False)
    axes.semilogy(levels, law.sf(levels), label=f"throttled to {throttle:g}" if throttle < 1 else "no throttle")
axes.axvline(THRESHOLD, color="gray", linestyle=":")
axes.set(xlabel="level x", ylabel="P(level > x)", title=f"Buffers that lose {TARGET:g} of the traffic")
axes.legend()
figure.savefig("throttled_buffer.png", dpi=120)
