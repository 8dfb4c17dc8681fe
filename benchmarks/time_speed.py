"""Transient means beside ``expm_multiply``, and the five models' sojourn times beside a simulation.

Run from the root of the repository: python -m benchmarks.time_speed
"""

from functools import partial

import numpy as np
from scipy.sparse.linalg import expm_multiply

from randomwalk import models
from tests.oracles.simulation import sojourns
from tests.oracles.truncation import box_generator

from ._measure import best_time, print_machine, print_table

#: The cut is timed on a short horizon. It is far too short for the long one, whose queues spread three times as
#: far, so scaling its time by the horizon alone favours it.
SHORT, SIDES = 2000, (450, 400)


def means(t):
    return models.tandem(0.99, (1, 1)).transient(t).mean()


def by_cut(states, generator):
    return expm_multiply(generator.T.tocsr() * SHORT, np.eye(1, len(states))[0]) @ states


def transients():
    ours = {t: best_time(partial(means, t), 3) for t in (SHORT, 20_000, 200_000)}
    tandem = models.tandem(0.99, (1, 1))
    seconds, found = best_time(partial(by_cut, *box_generator(tandem._moves.function, (0, 0), SIDES)), 1)
    yield "expm_multiply", f"{SHORT:,}", f"{seconds:.2f}", f"{np.abs(found / ours[SHORT][1] - 1).max():.0e}", ""
    for t, (own, _) in ours.items():
        yield (
            "Chain",
            f"{t:,}",
            f"{own:.2f}",
            f"{tandem.transient(t).residual:.0e}",
            f"{seconds * t / SHORT / own:,.0f}",
        )


def percentiles():
    cases = [
        (models.shortest_queue, (2.7, (1, 2)), None),
        (models.fork_join, (0.9, (1, 1.1, 1.2)), None),
        (models.tandem, (0.9, (1, 1.1, 1.2)), None),
        (models.nonpreemptive_priority, ((0.45, 0.9), (1, 2)), 1),
        (models.polling, ((0.45, 0.9), (1, 2), 3), 0),
    ]
    for build, arguments, queue in cases:
        seconds, value = best_time(lambda: build(*arguments).sojourn_time(queue).ppf(0.99), 1)  # noqa: B023
        batches = (sojourns(build.__name__, arguments, queue, 2_000_000, 1) > value).reshape(20, -1).mean(axis=1)
        yield build.__name__, f"{seconds:.2f}", f"{value:.4f}", f"{batches.mean():.4f} +- {batches.std() / 19**0.5:.4f}"


if __name__ == "__main__":
    print_machine()
    print_table(["solver", "t", "seconds", "error", "ratio, scaled by t"], transients())
    print_table(["model", "seconds", "99th percentile", "share of simulated jobs above it"], percentiles())
