"""How many servers keep 99% of the waits below a target, when arrivals come in bursts?"""

from randomwalk import Chain

TARGET = 0.5


def moves(jobs, burst, *, servers=10):
    yield (jobs + 1, burst), 14.0 if burst else 6.0, "arrival"
    yield (jobs - 1, burst), min(jobs, servers)
    yield (jobs, not burst), 0.6 if burst else 0.2


def waiting(jobs, burst, *, servers):
    return max(jobs - servers, 0)


chain = Chain(moves, start=(0, False))
print(f"{'servers':>7} {'P(wait)':>8} {'mean wait':>10} {'99th percentile':>16}")
for servers in range(10, 30):
    wait = chain.replace(servers=servers).stationary().waiting_time(line=waiting, join="arrival")
    print(f"{servers:7} {wait.sf(0):8.4f} {wait.mean():10.4f} {wait.ppf(0.99):16.4f}")
    if wait.ppf(0.99) <= TARGET:
        break
print(f"{servers} servers meet the target of {TARGET}, though the mean load is 8")
