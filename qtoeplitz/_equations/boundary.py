"""The stationary vector of a quasi-Toeplitz generator, by the power method or reblocking (Ferragina, §3.4.1)."""

import numpy as np

from .._arithmetic import Parts
from .._base import DEFAULT_TOL, EPS, Array
from .._errors import TooLargeError
from .._inverses import trim_rows
from .._resources import MAX_LENGTH, Iteration
from .._symbols import add_padded
from .blocks import solve_arrays

#: The power method's cap: several seconds of work.
POWER_STEPS = 50_000
#: The largest dense block of the reblocking.
_MAX_BLOCK = 2000
#: The power method compares steps this far apart, so that rounding does not disturb their ratio.
_STRIDE = 32


def power_method(generator: Parts, run: Iteration) -> Array:
    """Multiply a vector by the uniformised generator until it stops changing."""
    band, (left, right, _) = generator.band, generator.corner
    size = min(left.shape[1], right.shape[1])
    diagonal = band.coefficients[band.lower] + np.append((left[:, :size] * right[:, :size]).sum(axis=0), 0)
    # A small chance of staying in every state rules out a periodic chain.
    step = generator.scaled(-0.95 / diagonal.min()).shifted(1.0).transposed()
    vector, earlier = np.ones((1, 1)), np.inf
    for count in run:
        following = trim_rows(step.apply(vector), EPS / 8)
        following /= following.sum()
        change = float(np.abs(add_padded(following, -vector)).sum())
        vector = following
        run.report(change, None)
        if count % _STRIDE == 0:
            gain = 1 - (change / earlier) ** (1 / _STRIDE) if change else 1.0
            if change <= max(run.tol * gain, 8 * EPS) or (gain <= 0 and change <= 1e3 * EPS):
                break
            earlier = change
    return vector[0]


def reblock(generator: Parts, tol: float) -> Array:
    """Cut the generator into dense blocks as wide as its band, and solve that finite-block process."""
    size = max(generator.band.lower, generator.band.upper, *generator.corner.shape, 1)
    if size > _MAX_BLOCK:
        raise TooLargeError(
            f"reblocking needs dense blocks of size {size:,}, and the limit is {_MAX_BLOCK:,}; use boundary='direct'"
        )
    top, bottom = np.vsplit(generator.window(np.arange(2 * size), np.arange(3 * size)), 2)
    down, local, up = np.hsplit(bottom, 3)
    with np.errstate(over="ignore", invalid="ignore"):
        G, R, _, _ = solve_arrays([down, local, up], Iteration("cr", DEFAULT_TOL, offers=()))
    censored = top[:, :size] + up @ G
    censored[:, 0] = 1  # the rows sum to zero, so one equation is spare and can normalise
    pieces = [np.linalg.solve(censored.T, np.eye(size)[0])]
    for _ in range(MAX_LENGTH // size):
        pieces.append(pieces[-1] @ R)
        if np.abs(pieces[-1]).max() <= min(tol, EPS) * np.abs(pieces[0]).max():
            return np.concatenate(pieces)
    raise TooLargeError(
        f"the law on the first level needs more than {MAX_LENGTH:,} entries, which is the limit; use boundary='direct'"
    )
