"""Reference solutions for large dense problems: one Newton step, with a residual in extended precision.

Where NumPy's long double is no longer than a double, the errors printed are only good to about 1e-15.
"""

import numpy as np
from scipy.linalg import solve_sylvester

LONG = np.longdouble
#: Products of two numbers of this many bits, summed over up to 8,192 terms, are exact in a double.
_BITS = 20


def _leading(matrix):
    unit = 2.0 ** (np.frexp(float(abs(matrix).max()))[1] - _BITS)
    return np.round(matrix.astype(float) / unit) * unit


def product(A, B):
    """A B in extended precision, from three products at BLAS speed."""
    first, second = _leading(A), _leading(B)
    small = first @ (B - second).astype(float) + (A - first).astype(float) @ B.astype(float)
    return (first @ second).astype(LONG) + small


def _split(matrix, *others):
    """The off-diagonal part, and the exact total rate out of each row."""
    rates = matrix - np.diag(matrix.diagonal())
    return rates, sum(block.astype(LONG).sum(axis=1) for block in (rates, *others))[:, None]


def inverse(offdiag, w, X):
    """Refine the inverse of the M-matrix with these off-diagonal entries and row sums."""
    rates, totals = _split(-offdiag, w[:, None])
    return X.astype(LONG) + X @ (np.eye(len(X)) + product(rates, X) - totals * X).astype(float)


def psi(T, X):
    """Refine Ψ for the generator T with unit rates."""
    (rates, totals), ups = _split(T), len(X)
    basis = np.vstack([X, np.eye(X.shape[1])])
    image = product(rates, basis) - totals * basis
    falling = np.diag(image[ups:].diagonal())
    residual = image[:ups] + product(X, image[ups:] - falling) + X * falling.diagonal()
    K, U = T[:ups, :ups] + X @ T[ups:, :ups], image[ups:].astype(float)
    return X.astype(LONG) - solve_sylvester(K, U, residual.astype(float))


def qbd_g(down, local, up, G):
    """Refine G for continuous-time blocks; the step is a Stein equation, summed by squaring."""
    rates, totals = _split(local, down, up)
    residual = down + product(rates + product(up, G), G) - totals * G
    sojourn = np.linalg.inv(-(local + up @ G))
    step, left, right = sojourn @ residual.astype(float), sojourn @ up, G
    for _ in range(40):
        if abs(left).sum(axis=1).max() < 1e-6:
            break
        step, left, right = step + left @ step @ right, left @ left, right @ right
    return G.astype(LONG) + step


def worst_error(computed, exact):
    """The largest relative error of an entry, formatted for a table."""
    return f"{float(abs(np.asarray(computed) / exact - 1).max()):.1e}"


def skip_free(blocks, X):
    """Refine the X with Σ blocks[k] Xᵏ = X. Transposed blocks give R."""
    size, sums = len(X), [blocks[-1].astype(LONG)]
    for block in blocks[-2::-1]:
        sums.append(block + sums[-1] @ X.astype(LONG))
    residual, slopes, powers = (sums.pop() - X).astype(float), np.array(sums[::-1], float), [np.eye(size)]
    for _ in slopes[1:]:
        powers.append(powers[-1] @ X)
    jacobian = np.tensordot(slopes, powers, (0, 0)).transpose(0, 3, 1, 2).reshape(size**2, -1)
    return X.astype(LONG) + np.linalg.solve(np.eye(size**2) - jacobian, residual.ravel()).reshape(size, size)
