"""How many servers keep 99% of the waits below a target, when arrivals come in bursts?"""

from randomwalk import Chain

TARGET = 0.5


def arrival(jobs, burst):
    yield (jobs + 1, burst), 14.0 if burst else 6.0


def waiting_time(servers):
    def service(jobs, burst):
        yield (jobs - 1, burst), min(jobs, servers)

    def moves(jobs, burst):
        yield from arrival(jobs, burst)
        yield from service(jobs, burst)
        yield (jobs, not burst), 0.6 if burst else 0.2

    # Later arrivals cannot delay a job, which is served once it is among the first few.
    seen = Chain(moves, start=(0, False)).stationary().after(arrival)
    return Chain(service, start=seen).passage_time(until=lambda jobs, burst: jobs <= servers)


print(f"{'servers':>7} {'P(wait)':>8} {'mean wait':>10} {'99th percentile':>16}")
for servers in range(10, 30):
    wait = waiting_time(servers)
    print(f"{servers:7} {wait.sf(0):8.4f} {wait.mean():10.4f} {wait.ppf(0.99):16.4f}")
    if wait.ppf(0.99) <= TARGET:
        break
print(f"{servers} servers meet the target of {TARGET}, though the mean load is 8")
