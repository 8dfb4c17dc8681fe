"""Solve a grid of models on any executor: threads, processes, or with ``--dask`` a Dask cluster.

Walks, chains, laws and errors all pickle, so ``sweep`` is the same for each.
"""

import argparse
import itertools
from concurrent.futures import ProcessPoolExecutor

from randomwalk import UnstableError, models


def sweep(executor):
    """Return, for each arrival rate and share of shared capacity, the law of two coupled queues, or None."""

    points = list(itertools.product((0.6, 0.9, 1.2), (0.0, 0.5, 1.0)))
    walks = [models.coupled_processors((rate, 0.5), (1, 1), (1 + share, 1 + share)) for rate, share in points]
    futures = [executor.submit(walk.stationary) for walk in walks]
    laws = {}
    for point, future in zip(points, futures, strict=True):
        try:
            laws[point] = future.result()
        except UnstableError:
            laws[point] = None
    return laws


def sojourn(chain):
    return chain.sojourn_time().ppf(0.99)


def sweep_chains(executor):
    """Return, for each speed of a second server, the 99th percentile of the time in a shortest-queue system."""
    speeds = (0.5, 1.0, 2.0)
    model = models.shortest_queue(arrival=1.2, services=(1, 1))
    chains = [model.replace(services=(1, speed)) for speed in speeds]
    return dict(zip(speeds, executor.map(sojourn, chains), strict=True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dask", action="store_true", help="use a local Dask cluster")
    if parser.parse_args().dask:
        from distributed import Client

        with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
            laws, times = sweep(client.get_executor()), sweep_chains(client.get_executor())
    else:
        with ProcessPoolExecutor(2) as pool:
            laws, times = sweep(pool), sweep_chains(pool)

    print(f"{'arrivals':>8} {'share':>6} {'E[queue 1]':>11} {'P(queue 1 > 100)':>17}")
    for (rate, share), law in laws.items():
        cells = f"{law.mean()[0]:11.6f} {law.marginal(0).sf(100):17.3e}" if law else f"{'unstable':>11}"
        print(f"{rate:8g} {share:6g} {cells}")
    print(f"\n{'speed':>8} {'99th percentile of the sojourn time':>36}")
    for speed, time in times.items():
        print(f"{speed:8g} {time:36.6f}")
