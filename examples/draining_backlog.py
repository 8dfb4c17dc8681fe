"""After an outage, a backlog of 30 jobs passes through a fast station and then a slow one."""

import numpy as np

from randomwalk import Chain, plot


def moves(first, second):
    yield (first + 1, second), 0.4
    yield (first - 1, second + 1), 1.5 * (first > 0)
    yield (first, second - 1), 1.0 * (second > 0)


chain = Chain(moves, start=(30, 0))
later = chain.transient(np.linspace(0, 90, 61))
print(f"{'time':>6} {'first':>8} {'second':>8}")
for t, (first, second) in zip(later.times[::10], later.mean()[::10], strict=True):
    print(f"{t:6.0f} {first:8.3f} {second:8.3f}")

recovery = chain.passage_time(until=lambda first, second: first + second <= 5)
print(
    f"Five jobs are left after {recovery.mean():.1f} on average, and after {recovery.ppf(0.99):.1f} in 99% of outages"
)
plot.means(later).figure.savefig("draining_backlog.png")
