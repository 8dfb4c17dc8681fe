"""The shortest queue as the load approaches 1 (Ferragina, §5.1.2)."""

import matplotlib.pyplot as plt
import numpy as np

from randomwalk import UnstableError, models

loads = np.array([0.5, 0.9, 0.99, 0.999])
methods = ("compensation", "kernel", "cr")
residuals = np.zeros((len(loads), len(methods)))

print("mean shorter queue, and the largest |pi Q| on a window of 20 by 8")
print(f"{'load':>6}", *(f"{method:>28}" for method in methods))
for i, rho in enumerate(loads):
    cells = []
    for j, method in enumerate(methods):
        law = models.jsq(rho).stationary(method=method)
        residuals[i, j] = (law.balance_residual(20, 8) * law[:20, :8]).max()
        cells.append(f"{law.mean()[0]:19.11f} {residuals[i, j]:8.0e}")
    print(f"{rho:6g}", *cells)

for rho in (1, 1.1):
    try:
        models.jsq(rho).stationary()
    except UnstableError as error:
        print(f"{rho:6g} {error}")

figure, ax = plt.subplots(layout="constrained")
ax.loglog(1 - loads, residuals, "o-", label=methods)
ax.set(xlabel="1 - load", ylabel="largest |πQ|")
ax.invert_xaxis()
ax.legend()
figure.savefig("heavy_traffic.png")
