"""Time a modulated Brownian motion in a finite buffer beside LINE's mfq_ld_solve.

The peer comes from `pip install line-solver`. The generator is dense and random, but its n phases lump
into five classes, so the exact density by class is that of a five-phase model, taken in 100 digits. The
error is the worst over the classes at five levels. Our time includes validation. A second table times
quantiles and first passage at many points.

Run from the root of the repository: python -m benchmarks.finite_buffer
"""

import argparse

import mpmath as mp
import numpy as np
from line_solver.api.mam.mfq import mfq_ld_distr, mfq_ld_solve

from fluid import MMBM, FluidQueue

from ._measure import best_time, print_machine, print_table, race
from ._refine import worst_error

BUFFER = 20.0
LEVELS = BUFFER * np.array([0.01, 0.25, 0.5, 0.75, 0.99])
DRIFT, VARIANCE = np.array([-2.0, -1.0, -0.5, 0.5, 1.0]), np.array([1.0, 0.5, 2.0, 1.5, 0.8])
CLASSES = len(DRIFT)


def exact_density(rates):
    """Solve p''V - p'D + pQ = 0 with no flux p'V - pD at either barrier, by eigenvectors."""
    with mp.workdps(100):
        Q, n = mp.matrix(rates.tolist()), CLASSES
        Q -= mp.diag(Q * mp.ones(n, 1))
        V, D, companion = mp.diag((VARIANCE / 2).tolist()), mp.diag(DRIFT.tolist()), mp.zeros(2 * n)
        companion[:n, n:], companion[n:, :n], companion[n:, n:] = mp.eye(n), -(V**-1) * Q.T, V**-1 * D
        roots, vectors = mp.eig(companion)
        # The root zero carries a constant flux, so it has no part in the solution.
        modes = [(z, vectors[:n, k]) for k, z in enumerate(roots) if abs(z) > 1e-50]
        fluxes = [[(z * V - D) * w * mp.exp(z * x) for z, w in modes] for x in (0, BUFFER)]
        system = [[flux[i] for flux in side] for side in fluxes for i in range(1, n)]
        system.append([sum(w) * mp.expm1(z * BUFFER) / z for z, w in modes])
        weights = mp.lu_solve(mp.matrix(system), mp.eye(2 * n - 1)[:, 2 * n - 2])
        terms = list(zip(weights, modes, strict=True))
        density = [[sum(c * w[i] * mp.exp(z * x) for c, (z, w) in terms) for i in range(n)] for x in LEVELS]
        return np.array(density, complex).real


def compare(n, rates, exact):
    member = np.eye(CLASSES)[np.arange(n) % CLASSES]
    shares = np.random.default_rng(n).random((n, n))
    generator = shares / (shares @ member @ member.T) * (member @ rates @ member.T)
    generator -= np.diag(generator.sum(axis=1))
    drift, variance, repeats = member @ DRIFT, member @ VARIANCE, 10 if n <= 50 else 3
    solvers = {
        "ours": lambda: MMBM(generator, drift, variance, BUFFER).stationary(),
        "peer": lambda: mfq_ld_solve([generator], [np.diag(drift)], [np.diag(variance)], [BUFFER]),
    }
    (ours, law), (peer, parts) = race(solvers, repeats).values()
    densities = law.joint_pdf(LEVELS), np.asarray(mfq_ld_distr(*parts, [BUFFER], "pdf", LEVELS))
    for name, seconds, density in zip(("MMBM", "LINE mfq_ld_solve"), (ours, peer), densities, strict=True):
        yield n, name, f"{1e3 * seconds:.2f}", f"{seconds / peer:.2f}", worst_error(density @ member, exact)


def many_points(count):
    """Quantiles and first passage of a fluid queue with two phases and zero drift, where both are known exactly."""
    queue, q = FluidQueue([[-1, 1], [1, -1]], [1, -1], BUFFER), np.linspace(0.05, 0.95, count)
    law, x, s = queue.stationary(), BUFFER * q, 0.25
    # The transform is a sum of two waves exp(±zx), with the vectors (1, 1 + s ∓ z), and has no slope at the buffer.
    z = np.sqrt(s * (2 + s))

    def falling(x):
        return (1 + s + z) * np.exp(-z * x) + (1 + s - z) * np.exp(z * (x - 2 * BUFFER))

    calls = {
        "ppf": (lambda: law.ppf(q), q * (BUFFER + 1) - 0.5),
        "first_passage": (lambda: queue.first_passage(x, s)[:, 1, 1], falling(x) / falling(0)),
    }
    for name, (call, exact) in calls.items():
        seconds, result = best_time(call)
        yield name, count, f"{1e6 * seconds / count:.1f}", worst_error(result, exact)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[10, 50, 200], help="at least 5 each")
    sizes = parser.parse_args().sizes
    rates = np.random.default_rng(0).uniform(0.2, 1, (CLASSES, CLASSES))
    exact = exact_density(rates)
    print_machine()
    header = ["n", "solver", "ms", "ratio to peer", "worst relative error"]
    print_table(header, (row for n in sizes for row in compare(n, rates, exact)))
    header = ["call", "points", "µs a point", "worst relative error"]
    print_table(header, (row for count in (1, 1000) for row in many_points(count)))


if __name__ == "__main__":
    main()
