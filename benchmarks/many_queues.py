"""Networks of 3 to 40 queues by tensor trains and by simulation, beside the simulator Ciw.

Run from the root of the repository: python -m benchmarks.many_queues (needs ciw)
Times are CPU seconds from the user's function to the means. Ciw's is an extrapolation from 10 short runs: to a 99.9%
interval of the same relative width as the error that we report, but no less than 1e-4, with the warm-up left out.
"""

import time

import ciw
import numpy as np

from randomwalk import Chain
from tests.oracles.large_models import bursty_tandem, jackson_tandem, max_weight_switch, two_choices
from tests.oracles.reference_chains import network as three_nodes
from tests.oracles.stations import jackson

from ._measure import print_machine, print_table
from .three_queues import ARRIVALS, ROUTING

RUNS, WARM_UP, LENGTH = 10, 500, 1500
FEEDBACK = np.diag([0.7] * 5, 1) + np.diag([0.2] * 5, -1)
EXTERNAL = np.array([1, 0, 0, 0.3, 0, 0])


def speeds(count):
    return 1 + 0.05 * (np.arange(count) % 3)


def solved(model, **options):
    """The seconds, the law, the means of its counters and their largest estimated relative error."""
    start = time.process_time()
    law = Chain(*model).stationary(**options)
    counters = [k for k, x in enumerate(model[1]) if type(x) is int]
    means = np.array([law.mean(k) for k in counters])
    seconds = time.process_time() - start
    return seconds, law, means, max(law.expect_error(k) / law.mean(k) for k in counters)


class Bursts(ciw.dists.Distribution):
    """The gaps of the arrivals of `bursty_tandem`."""

    is_burst = False

    def sample(self, t=None, ind=None):
        gap = 0.0
        while True:
            rate = 0.9 * (1.5 if self.is_burst else 0.5)
            gap += ciw.rng.exponential(1 / (rate + 0.3))
            if ciw.rng.random() < rate / (rate + 0.3):
                return gap
            self.is_burst = not self.is_burst


def ciw_tandem(count, bursts):
    return ciw.create_network(
        arrival_distributions=[Bursts() if bursts else ciw.dists.Exponential(0.9), *[None] * (count - 1)],
        service_distributions=[*map(ciw.dists.Exponential, speeds(count).tolist())],
        routing=np.eye(count, k=1).tolist(),
        number_of_servers=[1] * count,
    )


def ciw_feedback(servers, batch):
    flows = np.linalg.solve(np.eye(6) - FEEDBACK.T, EXTERNAL)
    return ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(2 * x / (batch + 1)) if x else None for x in EXTERNAL.tolist()],
        batching_distributions=[ciw.dists.Pmf([*range(1, batch + 1)], [1 / batch] * batch)] * 6,
        service_distributions=[*map(ciw.dists.Exponential, (flows / 0.85 / servers).tolist())],
        routing=FEEDBACK.tolist(),
        number_of_servers=[servers] * 6,
    )


class TwoChoices(ciw.routing.NodeRouting):
    def next_node(self, ind):
        pair = (self.simulation.nodes[k] for k in ciw.rng.choice(5, 2, replace=False) + 2)
        return min(pair, key=lambda node: node.number_of_individuals)


def ciw_two_choices():
    return ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(4.5), *[None] * 5],
        service_distributions=[ciw.dists.Deterministic(0), *[ciw.dists.Exponential(1)] * 5],
        routing=ciw.routing.NetworkRouting([TwoChoices(), *(ciw.routing.Leave() for _ in range(5))]),
        number_of_servers=[1] * 6,
    )


def ciw_seconds(network, error):
    """What Ciw would need for this relative error in every mean."""
    means, seconds = [], 0.0
    for seed in range(RUNS):
        ciw.seed(seed)
        (run := ciw.Simulation(network)).simulate_until_max_time(WARM_UP)
        start = time.process_time()
        run.simulate_until_max_time(WARM_UP + LENGTH)
        seconds += time.process_time() - start
        visits = np.array([(r.node, r.exit_date, r.exit_date - r.arrival_date) for r in run.get_all_records()])
        visits = visits[visits[:, 1] > WARM_UP]
        means.append(np.bincount(visits[:, 0].astype(int), visits[:, 2]))
    means = np.array(means)[:, np.min(means, axis=0) > 0]
    width = 3.29 * (means.std(axis=0, ddof=1) / means.mean(axis=0)).max() / np.sqrt(RUNS)
    return seconds * (width / max(error, 1e-4)) ** 2


def cases():
    """A name, a model, its options, a function from the means to their true relative error, and Ciw's network."""

    def against(known, which=slice(None)):
        return lambda means: np.abs(means[which] / known - 1).max()

    def total(known):
        return lambda means: abs(means.sum() / known - 1)

    for count in (4, 20):
        yield (
            f"jackson_{count}",
            jackson_tandem(count),
            {},
            against(0.9 / (speeds(count) - 0.9)),
            ciw_tandem(count, False),
        )
    first_two = against(Chain(*bursty_tandem(2)).stationary().mean()[:2], [0, 1])
    yield "bursty_3", bursty_tandem(3), {}, first_two, ciw_tandem(3, True)
    yield "bursty_10", bursty_tandem(10), {"tol": 1e-3}, first_two, ciw_tandem(10, True)
    yield "bursty_10", bursty_tandem(10), {}, first_two, None
    yield (
        "six with feedback",
        jackson(EXTERNAL, FEEDBACK, [0.85] * 6, [1] * 6)[:2],
        {},
        against(0.85 / 0.15),
        ciw_feedback(1, 1),
    )
    model = jackson(EXTERNAL, FEEDBACK, [0.85] * 6, [2] * 6, 3)[:2]
    finer = against(Chain(*model).stationary(tol=1e-5).mean())
    yield "the same, two servers and batches", model, {"tol": 1e-3}, finer, ciw_feedback(2, 3)
    flows = np.linalg.solve(np.eye(3) - np.transpose(ROUTING), ARRIVALS)
    yield (
        "three with feedback, load 0.99",
        three_nodes(ARRIVALS, (flows / 0.99).tolist(), ROUTING),
        {},
        against(99),
        None,
    )
    first_two = against(Chain(*bursty_tandem(2, 0.99)).stationary().mean()[:2], [0, 1])
    yield "bursty_3, load 0.99", bursty_tandem(3, 0.99), {}, first_two, None
    simulation = {"tol": 0.03, "method": "simulation"}
    yield "two_choices", two_choices(), simulation, total(15.6148444), ciw_two_choices()
    yield "max_weight_switch", max_weight_switch(), simulation, total(11.985), None


def beside_ciw():
    for name, model, options, true_error, network in cases():
        seconds, law, means, error = solved(model, **options)
        peer = "" if network is None else f"{float(f'{ciw_seconds(network, error):.1e}'):,.0f}"
        yield (
            name,
            law.method,
            f"{options.get('tol', 1e-6):g}",
            f"{seconds:.2f}",
            f"{error:.0e}",
            f"{true_error(means):.0e}",
            peer,
        )


def growth():
    for count in (5, 10, 20, 40):
        (plain, *_), (seconds, _, _, error) = solved(jackson_tandem(count)), solved(bursty_tandem(count), tol=1e-3)
        yield count, f"{plain:.2f}", f"{seconds:.2f}", f"{error:.0e}"


if __name__ == "__main__":
    print_machine()
    solved(jackson_tandem(4))  # the first solve imports parts of SciPy
    print_table(["model", "method", "tol", "seconds", "estimated error", "true error", "Ciw, seconds"], beside_ciw())
    print_table(["stations", "Jackson, seconds", "bursty, seconds", "its estimated error"], growth())
