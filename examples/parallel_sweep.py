"""Solve a grid of models on any executor: threads, processes, or with ``--dask`` a Dask cluster.

Walks, laws and errors all pickle, so ``sweep`` is the same for each.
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dask", action="store_true", help="use a local Dask cluster")
    if parser.parse_args().dask:
        from distributed import Client

        with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
            laws = sweep(client.get_executor())
    else:
        with ProcessPoolExecutor(2) as pool:
            laws = sweep(pool)

    print(f"{'arrivals':>8} {'share':>6} {'E[queue 1]':>11} {'P(queue 1 > 100)':>17}")
    for (rate, share), law in laws.items():
        cells = f"{law.mean()[0]:11.6f} {law.marginal(0).sf(100):17.3e}" if law else f"{'unstable':>11}"
        print(f"{rate:8g} {share:6g} {cells}")
