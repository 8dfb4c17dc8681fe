"""A walk on which compensation breaks down, and cyclic reduction succeeds (Ferragina, §5.3)."""

import matplotlib.pyplot as plt
import numpy as np

from randomwalk import NotApplicableError, Walk, plot

walk = Walk(
    interior={(-1, 1): 2, (0, -1): 1, (1, -1): 1},
    horizontal={(-1, 1): 2, (1, 0): 1},
    vertical={(0, -1): 1, (0, 1): 0.5, (1, -1): 1},
    origin={(0, 1): 0.5, (1, 0): 1},
)
try:
    walk.stationary(method="compensation")
except NotApplicableError as error:
    print(error)

law, exact = walk.stationary(method="cr"), walk.stationary(method="kernel")
print(f"{'state':>8} {'cr':>14} {'kernel':>14}")
for m, n in [(0, 0), (1, 1), (5, 5), (10, 10), (40, 40)]:
    print(f"{f'{m},{n}':>8} {law.pmf(m, n):14.6e} {exact.pmf(m, n):14.6e}")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
plot.transitions(walk, ax=left)
image = right.imshow(np.log10(np.clip(law.balance_residual(20, 20), 1e-17, 1)).T, origin="lower")
right.set(title="cyclic reduction", xlabel="m", ylabel="n")
figure.colorbar(image, label="log10 of |πQ| / π")
figure.savefig("compensation_fails.png")
