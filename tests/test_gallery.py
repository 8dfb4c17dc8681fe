"""Each block of docs/gallery.md computes what a closed form, or elimination on a box, gives for its model."""

import re
from math import exp, factorial, sqrt
from pathlib import Path

import numpy as np
import pytest
from scipy.special import gammainc, iv

from randomwalk import Chain
from tests.oracles.chains import box_chain

PAGE = (Path(__file__).parent.parent / "docs" / "gallery.md").read_text(encoding="utf-8")
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
ROW = re.compile(r"^\| \[(.+)\]\(#(.+)\) \| .+ \| (.+) \|$", re.MULTILINE)
HEAD, *SECTIONS = re.split(r"^### ", PAGE, flags=re.MULTILINE)
TITLES = [section.partition("\n")[0] for section in SECTIONS]
ROUTES = {title: route for title, _, route in ROW.findall(HEAD)}
CHECKS = {}


def check(title, name):
    """Register the truth for the variable ``name`` of an entry: a function of the block's ``moves``, if it needs it."""

    def register(truth):
        CHECKS[title] = name, truth
        return truth

    return register


def on_box(moves, start, sides, *functions):
    """The means of functions of the state, by elimination on a box that is shown to be large enough."""
    states, law = box_chain(moves, start, dict(enumerate(sides)))
    on_edge = [any(state[axis] == side - 1 for axis, side in enumerate(sides)) for state in states]
    assert law[on_edge].sum() < 1e-12
    means = [law @ [function(*state) for state in states] for function in functions]
    return means if len(means) > 1 else means[0]


@check("Erlang C", "must_wait")
def erlang_c(_, load=4, servers=5):
    waiting = load**servers / factorial(servers) / (1 - load / servers)
    return waiting / (waiting + sum(load**n / factorial(n) for n in range(servers)))


@check("Erlang A", "gives_up")
def erlang_a(_, arrival=6, servers=5, patience=0.5):
    """The jobs that are not served give up."""
    n = np.arange(200)
    busy = np.minimum(n, servers)
    weights = np.cumprod([1, *arrival / (busy + patience * (n - busy))[1:]])
    return 1 - weights @ busy / weights.sum() / arrival


@check("M/Ek/1", "jobs")
def erlang_service(_, rho=0.7, k=3):
    return rho + rho**2 * (1 + 1 / k) / (2 * (1 - rho))


@check("MMPP/M/1/K", "lost")
def modulated_arrivals(moves):
    """The jobs that are not served are lost. Traffic is calm for three quarters of the time."""
    busy, full = on_box(moves, (0, "calm"), [12], lambda n, _: n > 0, lambda n, _: n == 10)
    lost = 1 - busy / (0.75 * 0.4 + 0.25 * 1.5)
    assert lost > full
    return lost


@check("Batch arrivals", "jobs")
def batch_arrivals(_):
    first, second = (np.array([1, 2, 5]) ** power @ [0.5, 0.3, 0.2] for power in (1, 2))
    rho = 0.3 * first
    return rho * (1 + second / first) / (2 * (1 - rho))


@check("Bulk service", "jobs")
def bulk_service(_):
    r = np.roots([1, 1, 1, 1, -2.5]).real.max()
    return r / (1 - r)


@check("N-policy", "jobs")
def n_policy(_, rho=0.7, threshold=6):
    return rho / (1 - rho) + (threshold - 1) / 2


@check("Retrials", "in_orbit")
def retrials(_, arrival=0.7, rho=0.7, retry=0.5):
    return rho * (rho + arrival / retry) / (1 - rho)


@check("Disasters", "tail")
def disasters(_):
    return np.roots([1, -(1.2 + 1 + 0.1), 1.2]).min() ** 21


@check("The slow-server problem", "jobs")
def slow_server(moves):
    return on_box(moves, (0, 0), [120], lambda n, slow: n + slow)


@check("Jackson network with feedback", "tail")
def jackson(_):
    flow = 1 / (1 - 0.25)
    a, b = flow / 2, flow / 3
    return ((1 - b) * a**12 - (1 - a) * b**12) / (a - b)


@check("Non-preemptive priority", "wait")
def priority(_, high=0.5 / 2, low=0.3 / 1):
    return (high / 2 + low / 1) / ((1 - high) * (1 - high - low))


@check("Shortest queue", "gap")
def shortest_queue(moves):
    return on_box(moves, (0, 0), [32, 32], lambda m, n: abs(m - n))


@check("Coupled processors", "jobs")
def coupled_processors(moves):
    return on_box(moves, (0, 0), [40, 34], lambda m, n: m)


@check("Discriminatory processor sharing", "jobs")
def discriminatory_sharing(_, mu1=2, mu2=1, g1=3, g2=1):
    rho1, rho2 = 0.4 / mu1, 0.15 / mu2
    d = mu1 * g1 * (1 - rho1) + mu2 * g2 * (1 - rho2)
    return rho1 * (1 + mu1 * rho2 * (g2 - g1) / d) / (1 - rho1 - rho2)


@check("Exhaustive polling", "work")
def polling(_, walk=0.5):
    """The pseudo-conservation law. The walks of one round take a time with these two moments."""
    first, second = 2 * walk, 6 * walk**2
    services = np.array([1, 2])
    loads = [0.3, 0.4] / services
    rho = loads.sum()
    without_walks = rho * (loads / services).sum() / (1 - rho)
    return without_walks + rho * second / (2 * first) + first * (rho**2 - loads @ loads) / (2 * (1 - rho))


@check("The N-system", "jobs")
def n_system(moves):
    return on_box(moves, (0, 0), [38, 44], lambda m, n: n)


@check("Three stations in tandem", "variance")
def tandem(_):
    return sum(rho / (1 - rho) ** 2 for rho in (1 / 3, 1 / 4, 1 / 5))


@check("Shortest of three queues", "jobs")
def shortest_of_three(moves):
    """The queues are alike, so the box need only hold their lengths in falling order."""

    def in_order(*queues):
        return [(tuple(sorted(target, reverse=True)), rate) for target, rate in moves(*queues)]

    return on_box(in_order, (0, 0, 0), [17], lambda *queues: sum(queues))


@check("Geo/Geo/1", "jobs")
def geometric(_, p=0.3, s=0.65):
    return p * (1 - p) / (s - p)


@check("Slotted Aloha", "delay")
def aloha(_, p=0.5, r=0.12):
    return 1 + ((1 - p) ** 2 + r * p / 2) / (p * (1 - p) - r)


@check("The 2x2 clocked switch", "empty")
def clocked_switch(moves):
    return on_box(moves, (0, 0), [38, 26], lambda m, n: m == n == 0)


@check("M/M/infinity transient", "tail")
def infinite_servers(_, t=3):
    return gammainc(15 + 1, 16 * (1 - exp(-t / 2)))  # the tail of a Poisson law


@check("M/M/1 busy period", "density")
def busy_period(_, arrival=0.7, service=1, t=2):
    return sqrt(service / arrival) * exp(-(arrival + service) * t) * iv(1, 2 * t * sqrt(arrival * service)) / t


@check("Fork-join sojourn time", "sojourn")
def fork_join(_, rho=0.4):
    return (12 - rho) / (8 * (1 - rho))


@check("Processor-sharing sojourn time", "variance")
def processor_sharing(_, rho=0.6):
    return (2 + rho) / ((2 - rho) * (1 - rho) ** 2)


def test_every_entry_has_a_check_and_a_row_that_links_to_it():
    assert sorted(TITLES) == sorted(CHECKS)
    links = [(title, re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")) for title in TITLES]
    assert [(title, anchor) for title, anchor, _ in ROW.findall(HEAD)] == links


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("title", "section"), list(zip(TITLES, SECTIONS, strict=True)), ids=TITLES)
def test_an_entry_computes_and_prints_the_truth_by_its_route(title, section, capsys):
    (imports,), (block,), namespace = BLOCK.findall(HEAD), BLOCK.findall(section), {}
    exec(compile(imports + block, title, "exec"), namespace)
    name, truth = CHECKS[title]
    expected = truth(namespace.get("moves"))
    assert namespace[name] == pytest.approx(expected, rel=1e-10, abs=0)

    ((style, promised),) = re.findall(r":(\.\d[ef])}\"\)  # prints (.*)", block)
    assert capsys.readouterr().out.strip() == promised == format(expected, style)

    method = getattr(namespace["law"], "method", None)
    assert ROUTES[title] == (f'`"{method}"`' if method else "none")


#: For each model that has a line: its start, and the jobs in that line.
LINES = {
    "Erlang C": (0, lambda n: max(n - 5, 0)),
    "Erlang A": (0, lambda n: n),
    "M/Ek/1": ((0, 1), lambda n, stage: n),
    "MMPP/M/1/K": ((0, "calm"), lambda n, traffic: n),
    "Batch arrivals": (0, lambda n: n),
    "Bulk service": (0, lambda n: n),
    "N-policy": ((0, "off"), lambda n, server: n),
    "Retrials": ((0, False), lambda orbit, busy: orbit),
    "Disasters": (0, lambda n: n),
    "The slow-server problem": ((0, 0), lambda n, slow: n + slow),
    "Jackson network with feedback": ((0, 0), lambda m, n: m + n),
    "Non-preemptive priority": ((0, 0, None), lambda high, low, serving: low),
    "Shortest queue": ((0, 0), lambda m, n: m),
    "Coupled processors": ((0, 0), lambda m, n: m),
    "Discriminatory processor sharing": ((0, 0), lambda m, n: n),
    "Exhaustive polling": ((0, 0, "to m"), lambda m, n, server: m),
    "The N-system": ((0, 0), lambda m, n: n),
    "Three stations in tandem": ((0, 0, 0), lambda a, b, c: b),
    "Shortest of three queues": ((0, 0, 0), lambda a, b, c: a),
    "Geo/Geo/1": (0, lambda n: n),
    "Slotted Aloha": ((0, 0), lambda m, n: m),
    "The 2x2 clocked switch": ((0, 0), lambda m, n: m),
    "Fork-join sojourn time": ((0, 0), lambda m, n: max(m, n)),
    "Processor-sharing sojourn time": (0, lambda n: n),
}
ORDERS = dict.fromkeys(["Erlang A", "N-policy", "Coupled processors", "The 2x2 clocked switch"], "lifo")
ORDERS |= dict.fromkeys(["Bulk service", "Retrials", "Jackson network with feedback", "Slotted Aloha"], "random")
ORDERS |= dict.fromkeys(["Discriminatory processor sharing", "Processor-sharing sojourn time"], "random")


@pytest.mark.parametrize(("title", "order"), [(title, ORDERS.get(title, "fifo")) for title in LINES])
def test_the_waits_in_an_entry_obey_littles_law(title, order):
    (start, line), namespace = LINES[title], {}
    (block,) = BLOCK.findall(SECTIONS[TITLES.index(title)])
    exec(block.partition("\nlaw = ")[0], namespace)

    def growth(*state):
        for target, rate, *_ in namespace["moves"](*state):
            if rate:
                yield target, rate, line(*(target if type(target) is tuple else [target])) - line(*state)

    def moves(*state):
        return [(target, rate, "in" if added > 0 else ()) for target, rate, added in growth(*state)]

    law = Chain(moves, start, "discrete" if "discrete" in block else "continuous").stationary()
    flow = law.expect(lambda *state: sum(rate * max(added, 0) for _, rate, added in growth(*state)))
    assert law.waiting_time(line, "in", order=order).mean() * flow == pytest.approx(law.expect(line), rel=1e-6)
