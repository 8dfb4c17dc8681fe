"""A tandem whose second node also receives batches: the same load costs more, the larger the batch."""

from randomwalk import Walk


def tandem(size):
    """Node 1 feeds node 2, which also gets batches of this size, 0.6 jobs a unit of time in all."""
    arrivals = {(1, 0): 1, (0, size): 0.6 / size}
    first, second = {(-1, 1): 2}, {(0, -1): 2.5}
    return Walk(arrivals | first | second, arrivals | first, arrivals | second, arrivals)


print(f"{'batch':>5} {'method':>8} {'E[node 2]':>10} {'P(node 2 > 20)':>15} {'buffer for 1e-6':>16}")
for size in (1, 2, 5, 10):
    law = tandem(size).stationary()
    node = law.marginal(1)
    print(f"{size:5d} {law.method:>8} {node.mean():10.5f} {node.sf(20):15.3e} {node.isf(1e-6):16.0f}")
