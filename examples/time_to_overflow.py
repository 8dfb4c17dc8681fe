"""How long until a buffer overflows? The mean keeps all its digits, however rare that is."""

from randomwalk import Chain, plot


def moves(jobs, burst):
    yield (jobs + 1, burst), 1.2 if burst else 0.3
    yield (jobs, not burst), 0.2 if burst else 0.1
    yield (jobs - 1, burst), jobs > 0


chain, ax = Chain(moves, start=(0, False)), None
print(f"{'buffer':>6} {'mean time':>12} {'1% overflow by':>15} {'P(overflow by 1e6)':>19}")
for size in (10, 15, 20, 50, 100, 200):
    time = chain.passage_time(until=lambda jobs, burst, size=size: jobs > size)
    print(f"{size:6} {time.mean():12.5e} {time.ppf(0.01):15.5e} {time.cdf(1e6):19.5e}")
    if size <= 20:
        ax = plot.time_tail(time, 10_000, label=f"buffer of {size}", ax=ax)
ax.figure.savefig("time_to_overflow.png")
