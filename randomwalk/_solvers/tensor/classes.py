"""Signs that a network has several closed classes, or one so remote that a law of low rank would miss it."""

import numpy as np

from qtoeplitz import NotApplicableError
from qtoeplitz._base import Array

from .sites import Sites

#: Sums are tested for whether they keep their remainders by these numbers. One that is constant keeps them all.
_PRIMES = (2, 3, 5, 7)
#: A search for a trap starts from the first states, the last ones, and so many random ones.
_STARTS = 30


def _independent(rows: Array, prime: int) -> Array:
    """The columns that no earlier ones can make, modulo a prime."""
    rows, found = np.unique(rows % prime, axis=0), []
    for k in range(rows.shape[1]):
        if len(own := np.flatnonzero(rows[:, k])):
            pivot = rows[own[0]] * pow(int(rows[own[0], k]), -1, prime)
            rows[own] = (rows[own] - np.outer(rows[own, k], pivot)) % prime
            found.append(k)
    return np.array(found, int)


def _features(network: Sites, number: int) -> Array:
    """For each phase of a site: the integer of each axis, or else a 1 for its value."""
    site = network.sites[number]
    axes, columns = [network.axes[k] for k in site.axes if k != site.counter], [np.zeros((len(site.alive), 0), int)]
    for axis, places in zip(axes, np.indices([len(axis.values) for axis in axes]), strict=True):
        is_number = all(isinstance(x, int) for x in axis.values)
        table = np.array(axis.values, int)[:, None] if is_number else np.eye(len(axis.values), dtype=int)
        columns.append(table[places.ravel()])
    return np.hstack(columns)


def require_no_invariant(network: Sites) -> None:
    """Refuse a network whose moves keep a sum over its sites, as a closed network keeps its jobs."""
    features = [_features(network, k) for k in range(len(network.sites))]
    ends = np.cumsum([0, *(table.shape[1] + 1 for table in features)])

    def placed(k: int, phases: Array, levels: Array) -> Array:
        own = np.unique(np.column_stack([phases, levels]), axis=0)
        (rows := np.zeros((len(own), ends[-1]), int))[:, ends[k] : ends[k + 1]] = own
        return rows

    steps, spreads = [np.zeros((1, ends[-1]), int)], []
    for move in network.moves:
        parts = []
        for k, f in move.items():
            phases, levels = features[k][f.to_phase] - features[k][f.phase], f.to_level - f.level
            parts.append(placed(k, np.vstack([phases, phases[f.reset]]), np.append(levels, levels[f.reset] - 1)))
        steps += [np.sum([part[:1] for part in parts], axis=0), *(part[1:] - part[0] for part in parts)]
    for k, site in enumerate(network.sites):
        phase, level = np.nonzero(site.alive)
        spreads.append((own := placed(k, features[k][phase], level)) - own[0])
    for prime in _PRIMES:
        free, changed = (_independent(np.vstack(rows), prime) for rows in (spreads, steps))
        if len(kept := np.setdiff1d(free, changed)):
            name = network.name(int(ends.searchsorted(kept[0], "right")) - 1)
            raise NotApplicableError(
                f"its moves keep a sum of {name} and other coordinates, or a remainder of that, as in a closed network"
            )


def require_no_trap(network: Sites) -> None:
    """Refuse a network in which some sites can be in states that they never leave, as in a deadlock."""
    sites, rng = network.sites, np.random.default_rng(0)
    picks = np.vstack([np.zeros(len(sites)), np.ones(len(sites)), rng.integers(2, size=(_STARTS, len(sites)))])
    shape = len(picks), len(network.moves), len(sites)
    allows, changes, is_fixed = np.ones(shape, bool), np.zeros(shape, bool), np.ones((len(picks), len(sites)), bool)
    for k, site in enumerate(sites):
        states = np.flatnonzero(site.alive)
        # Levels count before phases here, so that the first state is an empty queue.
        own = states[np.argsort(states % site.alive.shape[1], kind="stable")][np.where(picks[:, k], -1, 0)]
        is_fixed[:, k] = len(states) > 1
        for number, move in enumerate(network.moves):
            if k in move:
                source, target = site.edges(move[k])
                allows[:, number, k] = (source == own[:, None]).any(axis=1)
                changes[:, number, k] = (source[source != target] == own[:, None]).any(axis=1)
    for _ in sites:
        is_open = np.asarray((allows | ~is_fixed[:, None]).all(axis=2))
        if not (leaves := (changes & is_open[..., None]).any(axis=1) & is_fixed).any():
            break
        is_fixed &= ~leaves
    if is_fixed.any():
        names = " and ".join(map(network.name, np.flatnonzero(is_fixed[is_fixed.any(axis=1).argmax()])[:4]))
        raise NotApplicableError(f"{names} can take values that they never leave, as in a deadlock")
