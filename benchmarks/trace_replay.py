"""From a public trace to the servers for a percentile of the wait, against a replay of that trace.

The arguments are data/AzureLLMInferenceTrace_conv.csv and _code.csv of github.com/Azure/AzurePublicDataset (CC BY):
Patel, Choukse, Zhang, Shah, Goiri, Maleki and Bianchini, "Splitwise: Efficient generative LLM inference using phase
splitting", ISCA 2024. They have arrival times and token counts, but no durations. Here a request holds a server for
0.02 ms a token of context and 2 ms a generated token, which is an assumption.

Run from the root of the repository: python -m benchmarks.trace_replay TRACE.csv ...
"""

import argparse
import heapq
import time
from pathlib import Path

import numpy as np
import pandas as pd

from randomwalk import MAP, Chain, Clock, PhaseType

from ._measure import print_machine, print_table

SHARE, TARGET = 0.95, 0.5


def replayed(gaps, durations, servers):
    """The percentile of the waits, first come, first served."""
    free, waits = [0.0] * servers, []
    for arrival, duration in zip(np.cumsum(gaps).tolist(), durations.tolist(), strict=True):
        waits.append(max(free[0] - arrival, 0))
        heapq.heapreplace(free, arrival + waits[-1] + duration)
    return np.quantile(waits, SHARE)


def modelled(arrivals, service, servers):
    def moves(jobs):
        yield jobs + 1, arrivals, "request"
        yield jobs - 1, service.running(min(jobs, servers))

    return Chain(moves, 0).stationary().waiting_time(lambda jobs: max(jobs - servers, 0), "request").ppf(SHARE)


def compare(path):
    trace = pd.read_csv(path, parse_dates=["TIMESTAMP"])
    gaps = trace["TIMESTAMP"].diff().dropna().dt.total_seconds().to_numpy()
    durations = (2e-5 * trace["ContextTokens"] + 2e-3 * trace["GeneratedTokens"]).to_numpy()[1:]
    start, load = time.process_time(), durations.mean() / gaps.mean()
    fitted = Clock(MAP.fit(gaps, phases=5)), Clock(PhaseType.fit(durations, phases=3))
    plain = 1 / gaps.mean(), Clock(PhaseType.erlang(1, durations.mean()))
    print(f"\n{Path(path).name}: {len(gaps):,} requests, load {load:.2f}, fits in {time.process_time() - start:.0f} s")
    # Shuffling shows what a model loses that takes the gaps, and the durations, as independent.
    shuffled = [np.random.default_rng(seed).permutation(times) for seed, times in enumerate((gaps, durations))]
    rows = []
    for servers in range(int(load) + 1, 12):
        found = replayed(gaps, durations, servers), modelled(*fitted, servers), modelled(*plain, servers)
        rows.append((servers, *found, replayed(*shuffled, servers)))
        if max(found) <= TARGET:
            break
    columns = ["servers", "replay", "fitted clocks", "M/M/c", "replay, shuffled"]
    needed = [next((row[0] for row in rows if row[k] <= TARGET), "more") for k in range(1, len(columns))]
    table = [(servers, *(f"{wait:.3f}" for wait in waits)) for servers, *waits in rows]
    print_table(columns, [*table, (f"needed for {TARGET} s", *needed)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", nargs="+")
    print_machine()
    for path in parser.parse_args().traces:
        compare(path)
