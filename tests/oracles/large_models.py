"""Models at the sizes that people use. Each factory returns (moves, start), and `large_cases` has their values.

QVBS is the Quantitative Verification Benchmark Set (Hartmanns and others, CC BY 4.0); no code is taken from it.
"""

from itertools import combinations


def changed(state, *steps):
    """The state after adding each (position, amount)."""
    new = list(state)
    for position, amount in steps:
        new[position] += amount
    return tuple(new)


# Finite chains


def machine_line(room=11):
    """Five machines in a row, with 10 places and the part in hand between them; all but the middle one break down."""
    speed, failure, repair = (1.0, 1.1, 0.95, 1.15, 1.05), (0.01, 0.02, 0, 0.03, 0.01), (0.1, 0.15, 0, 0.2, 0.12)

    def moves(b1, b2, b3, b4, up):
        for k in range(5):
            yield (b1, b2, b3, b4, up[:k] + (not up[k],) + up[k + 1 :]), failure[k] if up[k] else repair[k]
            parts = [1, b1, b2, b3, b4, 0]
            if up[k] and parts[k] > 0 and parts[k + 1] < room:
                parts[k] -= 1
                parts[k + 1] += 1
                yield (*parts[1:5], up), speed[k]

    return moves, (0, 0, 0, 0, (True,) * 5)


def kanban(cards):
    """Four cells with rework, the middle two in parallel (Ciardo and Tilgner 1996; parameters of QVBS)."""
    passed, failed = (0.84, 0.98, 0.91, 0.77), (0.36, 0.42, 0.39, 0.33)

    def moves(*parts):  # for each cell: parts in work, in rework and finished
        free = [sum(parts[k : k + 3]) < cards for k in (0, 3, 6, 9)]
        for cell in range(4):
            work, rework, finished = range(3 * cell, 3 * cell + 3)
            if parts[work]:
                yield changed(parts, (work, -1), (finished, 1)), passed[cell]
                yield changed(parts, (work, -1), (rework, 1)), failed[cell]
            if parts[rework]:
                yield changed(parts, (rework, -1), (work, 1)), 0.3
        if free[0]:
            yield changed(parts, (0, 1)), 1.0
        if parts[2] and free[1] and free[2]:
            yield changed(parts, (2, -1), (3, 1), (6, 1)), 0.4
        if parts[5] and parts[8] and free[3]:
            yield changed(parts, (5, -1), (8, -1), (9, 1)), 0.5
        if parts[11]:
            yield changed(parts, (11, -1)), 0.9

    return moves, (0,) * 12


def cluster(size=64):
    """Two groups of workstations, two switches, a backbone and one repairer (Haverkort and others 2000; QVBS)."""
    installed, life, repair = (size, size, 1, 1, 1), (500, 500, 4000, 4000, 5000), (2, 2, 0.25, 0.25, 0.125)

    def moves(*state):
        *working, job = state
        for k, n in enumerate(working):
            if n > 0:
                yield changed(state, (k, -1)), n / life[k]
            if job is None and n < installed[k]:
                yield (*working, k), 10
        if job is not None:
            yield (*changed(working, (job, 1)), None), repair[job]

    return moves, (*installed, None)


def connected(left, right, left_switch, right_switch, backbone, job):
    """The most workstations of the cluster that can reach each other."""
    if left_switch and right_switch and backbone:
        return left + right
    return max(left * left_switch, right * right_switch)


def two_buffers(room=499):
    """A nearly saturated tandem with rework and blocking, on 500 by 500 states."""

    def moves(first, second):
        out = {}
        if first < room:
            out[first + 1, second] = 0.9
        if first > 0 and second < room:
            out[first - 1, second + 1] = 1.005
        if second > 0:
            out[first, second - 1] = 0.903
            if first < room:
                out[first + 1, second - 1] = 0.1
        return out

    return moves, (0, 0)


def epidemic(people=500):
    """An SIR epidemic with a reproduction number of 2.5, from three cases (Kermack and McKendrick 1927)."""

    def moves(susceptible, infected):
        yield (susceptible - 1, infected + 1), 0.5 * susceptible * infected / people
        yield (susceptible, infected - 1), 0.2 * infected

    return moves, (people - 3, 3)


# Rates that keep changing with a counter


def call_centre():
    """50 agents take sales calls; 30 take support calls first, and sales calls that overflow. Callers hang up."""

    def moves(sales, support, overflow):  # `sales` leaves out the `overflow` calls, which are with support agents
        sales_waiting, support_served = max(sales - 50, 0), min(support, 30 - overflow)
        support_waiting = support - support_served

        def settled(sales, support, overflow):
            if sales > 50 and support + overflow < 30:
                return sales - 1, support, overflow + 1
            return sales, support, overflow

        yield settled(sales + 1, support, overflow), 13.0
        yield (sales, support + 1, overflow), 3.5
        yield (sales - 1, support, overflow), min(sales, 50) / 4 + sales_waiting / 2
        yield settled(sales, support - 1, overflow), support_served / 7 + support_waiting / 3
        yield settled(sales, support, overflow - 1), overflow / 5

    return moves, (0, 0, 0)


def callers_waiting(sales, support, overflow):
    return max(sales - 50, 0) + max(support + overflow - 30, 0)


def repressilator():
    """Three genes, each repressed by the one before it (after Elowitz and Leibler 2000)."""

    def moves(*n):
        for k in range(3):
            yield changed(n, (k, 1)), 20 / (1 + (n[k - 1] / 5) ** 2)
            yield changed(n, (k, -1)), n[k]

    return moves, (0, 0, 0)


def processor_sharing():
    """Short and long jobs share one processor equally, at load 0.9 (Kleinrock 1967)."""

    def moves(short, long):
        yield (short + 1, long), 2.0
        yield (short, long + 1), 0.2
        if short + long > 0:
            yield (short - 1, long), 4.0 * short / (short + long)
            yield (short, long - 1), 0.5 * long / (short + long)

    return moves, (0, 0)


def gated_polling():
    """A server alternates between two queues, and serves only those whom it found on arriving (Takagi 1986)."""

    def moves(a, b, admitted, heading):
        yield (a + 1, b, admitted, heading), 0.35
        yield (a, b + 1, admitted, heading), 0.35
        if admitted > 0:
            yield (a, b, admitted - 1, heading), 1
        elif heading == "a":
            yield (0, b, a, "b"), 2
        else:
            yield (a, 0, b, "a"), 2

    return moves, (0, 0, 0, "a")


def long_tandem(places=2047):
    """An overloaded Coxian queue feeds an exponential one (Hermanns, Meyer-Kayser and Siegle 1999; QVBS)."""

    def moves(first, stage, second):
        if first < places:
            yield (first + 1, stage, second), 4 * places
        if first > 0 and stage == 1:
            yield (first, 2, second), 0.2
        if first > 0 and second < places:
            yield (first - 1, 1, second + 1), 1.8 if stage == 1 else 2
        if second > 0:
            yield (first, stage, second - 1), 4

    return moves, (0, 1, 0)


# Counters of either sign


def taxi_rank():
    """Passengers wait if the count is positive and taxis if it is negative; both give up (after Kendall 1951)."""

    def moves(n):
        yield n + 1, 5.0 + 0.02 * max(-n, 0)
        yield n - 1, 5.2 + 0.1 * max(n, 0)

    return moves, 0


# Any size


def two_pools(shape=None):
    """Two kinds of call, with 50 and 30 agents. A call of the first kind borrows an idle agent of the second pool.

    With a ``shape`` the chain is finite: moves that leave that box are dropped. No state with ``lent`` over 30 is met.
    """

    def centre(a, b, lent):
        own = 30 - lent
        yield ((a, b, lent + 1) if a >= 50 and b < own else (a + 1, b, lent)), 52.0
        yield (a, b + 1, lent), 17.0
        yield (a - 1, b, lent), min(a, 50) + 0.5 * max(a - 50, 0)
        yield (a, b - 1, lent), 0.6 * min(b, own) + 0.3 * max(b - own, 0)
        yield (a, b, lent - 1), 0.8 * lent

    def boxed(a, b, lent):
        for target, rate in centre(a, b, lent):
            if target[0] < shape[0] and target[1] < shape[1] and target[2] < shape[2]:
                yield target, rate

    return centre if shape is None else boxed, (0, 0, 0)


def tandem_services(queues, *phase):
    for k, jobs in enumerate(queues):
        if jobs > 0:
            new = list(queues)
            new[k] -= 1
            if k + 1 < len(new):
                new[k + 1] += 1
            yield (*new, *phase), 1 + 0.05 * (k % 3)


def jackson_tandem(stations, load=0.9):
    """Exponential stations in a row (Jackson 1957)."""

    def moves(*queues):
        yield (queues[0] + 1, *queues[1:]), load
        yield from tandem_services(queues)

    return moves, (0,) * stations


def bursty_tandem(stations, load=0.9, burst_factor=1.5, switch=0.3):
    """The same stations, with arrivals that alternate between bursts and calm."""

    def moves(*state):
        *queues, burst = state
        yield (queues[0] + 1, *queues[1:], burst), load * (burst_factor if burst else 2 - burst_factor)
        yield (*queues, not burst), switch
        yield from tandem_services(queues, burst)

    return moves, (0,) * stations + (False,)


def two_choices(servers=5, load=0.9):
    """A job joins the shorter of two queues picked at random (Mitzenmacher 1996; Vvedenskaya 1996)."""
    pairs = list(combinations(range(servers), 2))

    def moves(*queues):
        joining = [0.0] * servers
        for i, j in pairs:
            first = 0.5 if queues[i] == queues[j] else 1.0 if queues[i] < queues[j] else 0.0
            joining[i] += first
            joining[j] += 1 - first
        for k in range(servers):
            yield changed(queues, (k, 1)), load * servers * joining[k] / len(pairs)
            if queues[k] > 0:
                yield changed(queues, (k, -1)), 1.0

    return moves, (0,) * servers


def max_weight_switch():
    """A 2 by 2 switch serves the matching with more packets, at port loads up to 0.85 (McKeown and others 1999)."""

    def moves(*queues):  # from input to output: 11, 12, 21, 22
        for k, rate in enumerate((0.5, 0.35, 0.3, 0.45)):
            yield changed(queues, (k, 1)), rate
        for k in max((0, 3), (1, 2), key=lambda matching: sum(queues[k] for k in matching)):
            if queues[k] > 0:
                yield changed(queues, (k, -1)), 1.0

    return moves, (0, 0, 0, 0)
