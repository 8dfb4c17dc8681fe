"""Server 2 leaves its own queue to help queue 1, whenever that is longer than a threshold."""

from randomwalk import Walk


def helping(threshold):
    """Both queues have their own arrivals. Helping is less efficient than serving at home."""

    def rates(m, n):
        helps = m > threshold
        return {(1, 0): 0.9, (0, 1): 0.4, (-1, 0): (m > 0) + 0.8 * helps, (0, -1): n > 0 and not helps}

    return Walk.from_function(rates, boundary=(threshold + 1, 1))


print(f"{'threshold':>9} {'E[queue 1]':>11} {'E[queue 2]':>11} {'total':>8} {'P(helping)':>11}")
for threshold in (1, 2, 4, 8):
    law = helping(threshold).stationary()
    first, second = law.mean()
    print(f"{threshold:9d} {first:11.5f} {second:11.5f} {first + second:8.4f} {law.marginal(0).sf(threshold):11.5f}")
