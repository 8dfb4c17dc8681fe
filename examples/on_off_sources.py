"""On-off sources sharing a link (Anick, Mitra and Sondhi): the buffer for an overflow probability of 1e-12.

Each source sends at rate 1 while on. It turns off at rate 1 and on at rate 0.4.
"""

import matplotlib.pyplot as plt
import numpy as np

from fluid import FluidQueue

ON_RATE, LOAD, TARGET = 0.4, 0.8, 1e-12


def link(sources, buffer=np.inf):
    """The phase is the number of sources that are on."""
    on = np.arange(sources + 1.0)
    generator = np.diag(ON_RATE * (sources - on[:-1]), 1) + np.diag(on[1:], -1)
    generator -= np.diag(generator.sum(axis=1))
    capacity = sources * ON_RATE / (1 + ON_RATE) / LOAD
    return FluidQueue(generator, on - capacity, buffer)


figure, axes = plt.subplots(layout="constrained")
print(f"load {LOAD}; the buffer b has P(level > b) = {TARGET:g} when there is no barrier")
print(f"{'sources':>7} {'P(busy)':>9} {'mean':>9} {'decay rate':>10} {'b':>8} {'P(full) with buffer b':>22}")
for sources in (5, 20, 50, 100):
    law = link(sources).stationary()
    buffer = law.isf(TARGET)
    full = link(sources, buffer).stationary().mass_at_buffer.sum()
    print(f"{sources:7} {law.sf(0):9.4f} {law.mean():9.4f} {law.decay_rate:10.4f} {buffer:8.2f} {full:22.2e}")
    levels = np.linspace(0, 80, 400)
    axes.semilogy(levels, law.sf(levels), label=f"{sources} sources")
axes.axhline(TARGET, color="gray", linestyle=":")
axes.set(xlabel="level x", ylabel="P(level > x)", title=f"On-off sources at load {LOAD}")
axes.legend()
figure.savefig("on_off_sources.png", dpi=120)
