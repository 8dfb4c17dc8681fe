"""The compensation roots α and β are eigenvalues of R in the two orders (Ferragina, Propositions 4.1, 4.2).

The left eigenvector of α collects the terms that hold α**m, as a function of n; likewise for β.
"""

import matplotlib.pyplot as plt
import numpy as np

from randomwalk import CyclicReduction, models

walk = models.jsq(0.25)  # below a load of 1/2, either coordinate can be the level
(series,) = walk.stationary(method="compensation").series
k = np.arange(1, 80)
alpha_vectors = np.column_stack([series.horizontal, series.coefficients @ series.beta[:, None] ** k])
beta_vectors = np.column_stack([series.vertical, series.coefficients.T @ series.alpha[:, None] ** k])

figure, ax = plt.subplots(layout="constrained")
print(f"{'root':>8} {'compensation':>14} {'from R':>14} {'residual':>16}")
for axis, name, roots, vectors in (
    (0, "alpha", series.alpha, alpha_vectors),
    (1, "beta", series.beta, beta_vectors),
):
    R = walk.stationary(method=CyclicReduction(level_axis=axis)).R
    estimates = []
    for i, (root, u) in enumerate(zip(roots[:8], vectors, strict=False)):
        image = (u @ R)[: len(u)]
        estimates.append(image @ u / (u @ u))
        print(
            f"{name}[{i}]".rjust(8),
            f"{root:14.6e} {estimates[-1]:14.6e} {np.linalg.norm(image - root * u) / np.linalg.norm(u):16.1e}",
        )
    ax.semilogy(roots[:8], ".", color=f"C{axis}", label=f"{name} by compensation")
    ax.semilogy(estimates, "o", color=f"C{axis}", fillstyle="none", markersize=10, label=f"{name} from R")
ax.set(xlabel="i", ylabel="root")
ax.legend()
figure.savefig("eigenvalues_of_r.png")
