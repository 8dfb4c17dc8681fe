"""The short SciPy programs that a competent user would write for the large models.

Each lists the states by calling ``moves``, and drops the moves that leave a cut. The cut, the solver and its tolerance
were tuned with the answer in hand, to be just right to 1e-6. A user would need several runs to find them.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, splu
from scipy.special import gammaln

from tests.oracles.large_cases import CASES


def explore(moves, start, keep, until=None):
    """The states that ``keep`` allows, and minus their generator. A move into ``until`` leaves the chain."""
    states, numbers, counts, columns, rates = [start], {start: 0}, [0], [], []
    for state in states:
        found = moves(*state)
        for target, rate in found.items() if isinstance(found, dict) else found:
            if rate > 0:
                number = numbers.get(target)
                if number is None:
                    if until and until(*target):
                        number = -1
                    elif keep and not keep(*target):
                        continue
                    else:
                        number = numbers[target] = len(states)
                        states.append(target)
                columns.append(number)
                rates.append(rate)
        counts.append(len(rates))
    size = len(states)
    matrix = sparse.csr_array((np.array(rates, float), np.array(columns) % (size + 1), counts), (size, size + 1))
    return states, sparse.csr_array(sparse.diags(matrix.sum(axis=1)) - matrix[:, :size])


def gauss_seidel(matrix):
    """One symmetric sweep. SuperLU is SciPy's fastest triangular solver."""
    lower, upper = (
        splu(part(matrix, format="csc"), "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
        for part in (sparse.tril, sparse.triu)
    )
    diagonal = matrix.diagonal()
    return LinearOperator(matrix.shape, lambda r: upper.solve(diagonal * lower.solve(r)), dtype=float)


def by_sweeps(matrix, rtol):
    """The stationary law, by BiCGSTAB on the singular equations."""
    balance = matrix.T.tocsr()
    sweep, law = gauss_seidel(balance), np.ones(matrix.shape[0])
    for _ in range(5):
        law -= sweep @ (balance @ law)
    law -= bicgstab(balance, balance @ law, M=sweep, rtol=rtol, maxiter=2000)[0]
    return law / law.sum()


def by_superlu(matrix):
    """The stationary law, with the first state pinned."""
    balance = matrix.T.tocsc()
    factors = splu(balance[1:, 1:], "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    law = np.append(1, factors.solve(-balance[1:, [0]].toarray().ravel()))
    return law / law.sum()


def by_uniformisation(matrix, t, sigmas):
    """The law at a time, from the first state. The Poisson weights are cut at so many standard deviations."""
    size, rate = matrix.shape[0], matrix.diagonal().max()
    step = sparse.csr_array(sparse.identity(size) - matrix.T / rate)
    vector, law, mean = np.eye(1, size)[0], np.zeros(size), rate * t
    for k in range(int(mean + sigmas * mean**0.5)):
        if k > mean - sigmas * mean**0.5:
            law += np.exp(k * np.log(mean) - mean - gammaln(k + 1)) * vector
        vector = step @ vector
    return law / law.sum()


def passage_means(matrix, rtol):
    """The mean time to leave, from each state."""
    return bicgstab(matrix, np.ones(matrix.shape[0]), M=gauss_seidel(matrix), rtol=rtol, maxiter=2000)[0]


def sweeps(rtol):
    return partial(by_sweeps, rtol=rtol)


def likely_feedback(rna, protein, actuator, sensor):
    near = protein < 18 + rna and rna < 14 + protein and rna < 16 + actuator
    return near and actuator < 26 and sensor < 17 and actuator * sensor < 53


#: For each case, the states to keep (None for all) and the solver.
PLANS = {
    "machine_line": (None, sweeps(3e-6)),
    "kanban_2": (None, sweeps(1e-5)),
    "kanban_3": (None, sweeps(1e-5)),
    "cluster": (lambda left, right, *_: left + right > 110, sweeps(1e-6)),
    "two_buffers": (None, by_superlu),
    "epidemic": (lambda susceptible, infected: infected < 205, partial(by_uniformisation, sigmas=4.5)),
    "call_centre": (lambda sales, support, overflow: sales < 81 and support < 49, sweeps(1e-6)),
    "call_centre_rush": (None, partial(passage_means, rtol=1e-5)),
    "repressilator": (lambda *n: max(n) < 36 and sum(n) < 46, sweeps(1e-5)),
    "processor_sharing": (lambda short, long: short + long < 162, by_superlu),
    "gated_polling": (lambda a, b, admitted, heading: a + b + admitted < 53, sweeps(1e-6)),
    "long_tandem": (lambda first, stage, n: n < 22 and (first > 2040 or (stage, n) == (1, 0)), by_superlu),
    "taxi_rank": (lambda n: -105 < n < 45, by_superlu),
    "gene_dimers": (lambda r, p, d: r < 22 and p < 56 and d < 56 and 2 * r + p + d < 121, sweeps(1e-6)),
    "antithetic": (likely_feedback, sweeps(1e-8)),
    "cyclic_polling": (lambda a, b, c, at, server: a + b + c < 50, sweeps(1e-7)),
    "closed_network": (None, sweeps(1e-6)),
    "loss_network": (None, sweeps(1e-6)),
    "retrials": (lambda busy, fresh, handover: fresh < 68 and handover < 17, sweeps(1e-6)),
    "bandwidth_sharing": (lambda long, left, right: long < 31 and long + left + right < 64, sweeps(1e-7)),
    "packet_bursts": (lambda first, second, on: first < 95 and second < 128 and first + second < 158, sweeps(1e-7)),
    "food_chain": (
        lambda p, g, h: p < 51 and g < 62 and h < 43 and p + g + h < 74,
        partial(by_uniformisation, sigmas=4),
    ),
    "work_stealing": (None, partial(passage_means, rtol=1e-6)),
    "contacts": (None, sweeps(1e-5)),
    "cascade": (None, sweeps(1e-6)),
    "weighted_classes": (lambda *jobs: sum(jobs) < 48, sweeps(1e-6)),
    "gene_bursts": (lambda rna, protein: rna < 40 and protein < 170, sweeps(1e-6)),
    "two_pools": (lambda a, b, lent: a < 105 and b < 67 and lent < 21, sweeps(1e-7)),
}


def by_scipy(name):
    """The answer to a case, and the number of states that it took."""
    (moves, start), (kind, *times, f), (keep, solve) = CASES[name].make(), CASES[name].question, PLANS[name]
    if not isinstance(start, tuple):
        moves, start = lambda n, bare=moves: [((target,), rate) for target, rate in bare(n)], (start,)
    if kind == "passage_mean":
        states, matrix = explore(moves, start, keep, f)
        return solve(matrix)[0], len(states)
    states, matrix = explore(moves, start, keep)
    return solve(matrix, *times) @ np.array([f(*state) for state in states], float), len(states)
