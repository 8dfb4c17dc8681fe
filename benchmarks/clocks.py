"""Queues with clocks: the CPU time from the model to the answer, and the error against an independent value.

BuTools comes from `pip install line-solver`; without it, its rows are left out.

Run from the root of the repository: python -m benchmarks.clocks [--servers 10 20 50]
"""

import argparse
import time
from contextlib import suppress

import numpy as np
from scipy.linalg import expm
from scipy.stats import poisson

from randomwalk import MAP, Chain, Clock, PhaseType

from ._measure import print_machine, print_table

#: Three phases, any of which may come first. The mean is 1, and the squared coefficient of variation about 2.
_RATES = np.array([[-3, 2, 0], [0, -2, 0.5], [0, 0, -0.4]])
SERVICE = PhaseType([0.6, 0.3, 0.1], _RATES * PhaseType([0.6, 0.3, 0.1], _RATES).mean())


def queue(jobs, *, arrivals, service, servers):
    yield jobs + 1, arrivals, "arrival"
    yield jobs - 1, service.running(min(jobs, servers))


def law_of(arrivals, service, servers=1):
    return Chain(
        queue, 0, parameters={"arrivals": arrivals, "service": Clock(service), "servers": servers}
    ).stationary()


def row(name, question, seconds, found, expected):
    return name, question, f"{seconds:.2f}", f"{np.max(np.abs(np.divide(found, expected) - 1)):.0e}"


def random_stream(rng, phases, rate):
    hidden, arrivals = rng.exponential(size=(2, phases, phases)) ** 3
    stream = MAP(hidden - np.diag((hidden + arrivals).sum(axis=1)), arrivals)
    return MAP(stream.hidden * rate / stream.rate, stream.arrivals * rate / stream.rate)


def against_butools(phases):
    from line_solver.lib.thirdparty.butools.queues import MAPMAP1

    rng, t = np.random.default_rng(phases), np.array([0.5, 5, 50])
    arrivals, service = random_stream(rng, phases, 0.9), random_stream(rng, phases, 1)
    start, sojourn = time.process_time(), law_of(Clock(arrivals), service).waiting_time("jobs", "arrival")
    ours, seconds = [*sojourn.sf(t), sojourn.mean()], time.process_time() - start
    matrices = (np.matrix(x) for stream in (arrivals, service) for x in (stream.hidden, stream.arrivals))
    initial, generator = map(np.asarray, MAPMAP1(*matrices, "stDistrME"))
    theirs = [*((initial @ expm(generator * x)).sum() for x in t), -(initial @ np.linalg.inv(generator)).sum()]
    return row(f"MAP/MAP/1, {phases} phases each", "the sojourn's mean and tails; BuTools", seconds, ours, theirs)


def many_servers(servers):
    name, arrival, start = f"M/PH/{servers}, load 0.95", 0.95 * servers, time.process_time()
    law, seconds = law_of(arrival, SERVICE, servers), time.process_time() - start
    idle = law[:servers] @ np.arange(servers, 0, -1)
    yield row(name, "the law; the mean of the idle servers", seconds, idle, servers - arrival)
    wait = law.waiting_time(lambda jobs, *, servers: max(jobs - servers, 0), "arrival")
    question = f"that and the wait's 99th percentile, {wait.ppf(0.99):.5g}; Little's law for its mean"
    yield row(name, question, time.process_time() - start, wait.mean(), law.mean("jobs") / arrival - 1)


def rows(server_counts):
    law_of(0.5, SERVICE).waiting_time("jobs", "arrival").ppf(0.5)  # the imports
    start, mean = time.process_time(), law_of(0.9, PhaseType.erlang(100, 1)).mean("jobs")
    exact = 0.9 + 0.81 * 1.01 / 0.2
    yield row("M/E₁₀₀/1, load 0.9", "the mean; Pollaczek and Khinchine", time.process_time() - start, mean, exact)
    start, chances, exact = time.process_time(), law_of(10, SERVICE, np.inf)[:25], poisson(10).pmf(range(25))
    yield row("M/PH/∞, 10 busy", "25 probabilities; Poisson's law", time.process_time() - start, chances, exact)
    with suppress(ImportError):
        yield from map(against_butools, (2, 5))
    for servers in server_counts:
        yield from many_servers(servers)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--servers", type=int, nargs="*", default=[10, 20, 50])
    print_machine()
    print_table(["model", "question; reference", "CPU seconds", "relative error"], rows(parser.parse_args().servers))
