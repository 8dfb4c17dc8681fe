"""Join the shortest queue by both of the thesis's methods, and their relative errors (Ferragina, §5.1.1)."""

import matplotlib.pyplot as plt
import numpy as np

from randomwalk import models

walk = models.jsq(0.25)
laws = [walk.stationary(method=method) for method in ("compensation", "cr")]

print(f"{'state':>8} {'compensation':>14} {'cr':>14} {'error bound of cr':>18}")
for m, n in [(0, 0), (1, 1), (4, 2), (6, 5), (10, 10), (40, 20)]:
    print(f"{f'{m},{n}':>8} {laws[0].pmf(m, n):14.6e} {laws[1].pmf(m, n):14.6e} {laws[1].pmf_error(m, n):18.1e}")

figure, axes = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for ax, law in zip(axes, laws, strict=True):
    residual = np.log10(np.clip(law.balance_residual(13, 13), 1e-17, 1))
    image = ax.imshow(np.ma.masked_where(law[:13, :13] == 0, residual).T, origin="lower", vmin=-17, vmax=0)
    ax.set(title=law.method, xlabel="shorter queue", ylabel="difference")
figure.colorbar(image, ax=axes, label="log10 of |πQ| / π (blank where π is lost)")
figure.savefig("shortest_queue.png")
