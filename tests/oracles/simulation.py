"""The five ready-made chains, simulated job by job. It shares no code or idea with the passage times."""

import math
import random
from collections import deque

import numpy as np


def _arrivals(rng, rates):
    """The time and the class of each arrival."""
    now, total = 0.0, sum(rates)
    while True:
        now += rng.expovariate(total)
        yield now, rng.choices(range(len(rates)), rates)[0] if len(rates) > 1 else 0


def shortest_queue(rng, arrival, services):
    queues = [deque() for _ in services]
    for now, _ in _arrivals(rng, [arrival]):
        for queue in queues:
            while queue and queue[0] <= now:
                queue.popleft()
        k = min(range(len(queues)), key=lambda k: (len(queues[k]), rng.random()))
        queues[k].append((queues[k][-1] if queues[k] else now) + rng.expovariate(services[k]))
        yield None, queues[k][-1] - now


def fork_join(rng, arrival, services):
    free = [0.0] * len(services)
    for now, _ in _arrivals(rng, [arrival]):
        free = [max(done, now) + rng.expovariate(rate) for done, rate in zip(free, services, strict=True)]
        yield None, max(free) - now


def tandem(rng, arrival, services, rooms=None):
    rooms = rooms or [math.inf] * len(services)
    left = [deque([0.0], 1 if room == math.inf else room) for room in rooms]

    def has_room_from(k):
        return left[k][0] if k < len(rooms) and len(left[k]) == rooms[k] else 0.0

    for now, _ in _arrivals(rng, [arrival]):
        if has_room_from(0) <= now:
            done = now
            for k, rate in enumerate(services):
                done = max(done, left[k][-1], has_room_from(k + 1)) + rng.expovariate(rate)
                left[k].append(done)
            yield None, done - now


class _Lines:
    """The arrival times of the jobs that wait, by class."""

    def __init__(self, rng, rates):
        self.stream, self.queues = _arrivals(rng, rates), [deque() for _ in rates]
        self.coming = next(self.stream)

    def until(self, now):
        while self.coming[0] <= now:
            self.queues[self.coming[1]].append(self.coming[0])
            self.coming = next(self.stream)
        return self.queues


def nonpreemptive_priority(rng, arrivals, services):
    lines, now = _Lines(rng, arrivals), 0.0
    while True:
        now = now if any(lines.until(now)) else lines.coming[0]
        k = next(k for k, queue in enumerate(lines.until(now)) if queue)
        now += rng.expovariate(services[k])
        yield k, now - lines.queues[k].popleft()


def polling(rng, arrivals, services, switch, limits=(math.inf, math.inf)):
    lines, now, at = _Lines(rng, arrivals), 0.0, 0
    while True:
        now, at, served = now + rng.expovariate(switch), 1 - at, 0
        while lines.until(now)[at] and served < limits[at]:
            now, served = now + rng.expovariate(services[at]), served + 1
            yield at, now - lines.queues[at].popleft()


def sojourns(name, arguments, queue, count, seed):
    """The sojourn times of so many jobs of a queue, after a warm-up."""
    times = (time for k, time in globals()[name](random.Random(seed), *arguments) if k == queue)
    return np.fromiter(times, float, count + 2000)[2000:]
