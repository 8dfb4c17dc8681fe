"""The methods for a fluid queue's return probabilities Ψ, side by side, as the load nears one."""

import matplotlib.pyplot as plt
import numpy as np

from fluid import ConvergenceError, FluidQueue
from qtoeplitz.finite import stationary_vector

SHOWN = 30
METHODS = {name: {"method": name} for name in ("adda", "sda", "sda-ss", "cr", "lr", "newton", "fixed-point")}
METHODS["adda, not extrapolated"] = {"method": "adda", "extrapolate": False}

rng = np.random.default_rng(1)
generator = rng.random((10, 10)) * np.repeat([1.0, 20.0], 5)[:, None]
generator -= np.diag(generator.sum(axis=1))
law, rising = stationary_vector(generator), np.arange(10) < 5

figure, panels = plt.subplots(1, 3, figsize=(12, 4), sharey=True, layout="constrained")
print(f"{'load':>6} {'method':>24} {'iterations':>10} {'residual':>9}")
for load, axes in zip((0.5, 0.99, 1.0), panels, strict=True):
    queue = FluidQueue(generator, np.where(rising, load / law[rising].sum(), -1 / law[~rising].sum()))
    psi = queue.return_probabilities().psi
    for name, options in METHODS.items():
        steps = []
        try:
            result = queue.return_probabilities(**options, maxiter=500, callback=steps.append)
        except ConvergenceError:
            print(f"{load:6} {name:>24} {'over 500':>10}")
        else:
            print(f"{load:6} {name:>24} {result.iterations:10} {result.residual:9.1e}")
        errors = [max(abs(step.iterate / psi - 1).max(), 1e-16) for step in steps[:SHOWN]]
        axes.semilogy(range(1, len(errors) + 1), errors, ".-", label=name)
    axes.set(title=f"load {load}", xlabel="iteration")
panels[0].set_ylabel("worst relative error in Ψ")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
figure.savefig("fluid_convergence.png", dpi=110)
