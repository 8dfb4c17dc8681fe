"""The chance of waiting at most some time in ten models, beside the simulator Ciw (pip install ciw).

Ciw's interval is a 99.9% one from 20 batch means. Its time for three digits is scaled from that run, to where the
95% interval would be 0.05% of the value. Run from the root of the repository: python -m benchmarks.waiting_speed
"""

import argparse
import time

import ciw
import numpy as np
from ciw.dists import Erlang, Exponential, Pmf
from scipy import stats

from randomwalk import Chain

from ._measure import print_machine, print_table


def queue(n, *, arrival, c=1, patience=np.inf, room=np.inf, sizes=(1,)):
    for size in sizes:
        yield n + size, arrival / len(sizes) * (n < room), "in"
    yield n - 1, min(n, c)
    if patience < np.inf:
        yield n - 1, max(n - c, 0) / patience, "quit"


def stages(n, stage):
    yield (n + 1, stage), 0.7, "in"
    yield ((n, stage + 1) if stage < 3 else (n - 1, 1)), 3 * (n > 0)


def tandem(m, n):
    yield (m + 1, n), 0.7, "in"
    yield (m - 1, n + 1), 1.0 * (m > 0)
    yield (m, n - 1), 1.2 * (n > 0)


def priority(high, low, busy):
    yield ((high + 1, low, True) if busy else (0, 0, True)), 0.3
    yield ((high, low + 1, True) if busy else (0, 0, True)), 0.4, "in"
    yield ((high - 1, low, True) if high else (0, low - 1, True) if low else (0, 0, False)), busy


def autoscaling(jobs, on):
    yield (jobs + 1, on), 9, "in"
    yield (jobs, on + 1), 0.2 * (min(jobs, 12) - on)
    yield (jobs - 1, min(on, jobs - 1)), on


def waiting(n, *, c):
    return max(n - c, 0)


def ours(moves, start, line, parameters=None, **options):
    return lambda: Chain(moves, start, parameters=parameters).stationary().waiting_time(line, "in", **options)


def station(arrival, c=1, service=None, **options):
    options |= {"arrival_distributions": Exponential(arrival), "service_distributions": service or Exponential(1)}
    return lambda: ciw.create_network(number_of_servers=[c], **{name: [value] for name, value in options.items()})


def waits(records):
    return [r.waiting_time if r.record_type == "service" else np.inf for r in records if r.record_type != "rejection"]


def sojourns(records):
    first = {r.id_number: r.arrival_date for r in reversed(records)}
    return [r.exit_date - first[r.id_number] for r in records if r.destination == -1]


def two_classes():
    return ciw.create_network(
        arrival_distributions={"high": [Exponential(0.3)], "low": [Exponential(0.4)]},
        service_distributions={"high": [Exponential(1)], "low": [Exponential(1)]},
        number_of_servers=[1],
        priority_classes={"high": 0, "low": 1},
    )


def two_stations():
    return ciw.create_network(
        arrival_distributions=[Exponential(0.7), None],
        service_distributions=[Exponential(1), Exponential(1.2)],
        number_of_servers=[1, 1],
        routing=[[0.0, 1.0], [0.0, 0.0]],
    )


#: For each model: the time, our wait, Ciw's network, and the times in its records.
CASES = {
    "ten servers": (0.2, ours(queue, 0, waiting, {"arrival": 8, "c": 10}), station(8, 10), waits),
    "impatience": (
        0.2,
        ours(queue, 0, waiting, {"arrival": 11, "c": 10, "patience": 2}, abandon="quit"),
        station(11, 10, reneging_time_distributions=Exponential(0.5)),
        waits,
    ),
    "last come": (
        2,
        ours(queue, 0, waiting, {"arrival": 0.8}, order="lifo"),
        station(0.8, service_disciplines=ciw.disciplines.LIFO),
        waits,
    ),
    "random order": (
        2,
        ours(queue, 0, waiting, {"arrival": 0.8}, order="random"),
        station(0.8, service_disciplines=ciw.disciplines.SIRO),
        waits,
    ),
    "processor sharing": (2, ours(queue, 0, "n", {"arrival": 0.7}, order="random"), station(0.7, np.inf), sojourns),
    "a finite room": (2, ours(queue, 0, waiting, {"arrival": 1.1, "room": 6}), station(1.1, queue_capacities=5), waits),
    "batches, two servers": (
        3,
        ours(queue, 0, "n", {"arrival": 0.7, "c": 2, "sizes": (1, 3)}, servers=2),
        station(0.7, 2, batching_distributions=Pmf([1, 3], [0.5, 0.5])),
        sojourns,
    ),
    "Erlang service": (3, ours(stages, (0, 1), "n"), station(0.7, service=Erlang(3, 3)), sojourns),
    "tandem": (5, ours(tandem, (0, 0), lambda m, n: m + n), two_stations, sojourns),
    "low priority": (
        2,
        ours(priority, (0, 0, False), "low"),
        two_classes,
        lambda records: waits([r for r in records if r.customer_class == "low"]),
    ),
}


def row(name, jobs):
    t, wait, network, times_of = CASES[name]
    wait().cdf(t)
    started = time.process_time()
    value, own = wait().cdf(t), time.process_time() - started
    ciw.seed(1)
    simulation = ciw.Simulation(network(), node_class=ciw.PSNode if name == "processor sharing" else ciw.Node)
    simulation.simulate_until_max_customers(jobs)
    times = times_of(sorted(simulation.get_all_records(), key=lambda record: record.arrival_date))
    seconds = time.process_time() - started - own
    means = np.array([np.mean(batch <= t) for batch in np.array_split(np.array(times), 21)[1:]])
    error = stats.sem(means)
    reach, needed = stats.t(19).isf(0.0005) * error, seconds * (1.96 * error / (5e-4 * value)) ** 2
    agrees = "yes" if abs(means.mean() - value) <= reach else "NO"
    return name, f"{value:.6f}", f"{own:.2f}", f"{means.mean():.4f} ± {reach:.4f}", agrees, f"{needed:,.0f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=100_000)
    jobs = parser.parse_args().jobs
    print_machine()
    header = ["model", "chance", "seconds", "Ciw", "agrees", "Ciw's seconds for three digits"]
    print_table(header, (row(name, jobs) for name in CASES))
    started = time.process_time()
    percentile = ours(autoscaling, (0, 0), lambda jobs, on: jobs - on)().ppf(0.99)
    seconds = time.process_time() - started
    print(f"\nTwelve servers that start slowly: the 99th percentile is {percentile:.6f}, in {seconds:.2f} s")


if __name__ == "__main__":
    main()
