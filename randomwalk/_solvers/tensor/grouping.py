"""The sites of a network: its axes, with those joined that cannot take their values freely.

A tensor train holds every combination of the sites' states, also those that the chain never reaches. If the chain
could stay among those for ever, they would keep some of the probability. So a queue and the phase of its server become
one site, and where two sites remain tied, an added move leads out of the combinations that cannot occur.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from qtoeplitz import NotApplicableError
from qtoeplitz._base import Array

from ..._model import Axis, Change, Network, SetTo, as_graph, reached
from .sites import Factor, Product, Site, Sites, links_of, top_rate

#: Axes are joined while the site needs no more numbers than the first, if each phase of a tail takes the second.
_JOINED, _PER_TAIL = 500, 16
#: Two sites are searched for ties if they have no more combinations than this, and share a term of so few sites.
_PAIR, _FEW = 10**5, 6


def _factor(axis: Axis, change: Change, weights: Array) -> tuple[Factor, Array]:
    """The moves of one axis, and the weights of those that leave its values."""
    weights, rows, lost = np.broadcast_to(weights, len(axis.values)), [], np.zeros(len(axis.values))
    for k in np.flatnonzero(weights).tolist():
        for value, share in change.outcomes(axis.values[k]):
            if (place := axis.place(value)) is None:
                lost[k] += weights[k] * share
            elif share:
                rows.append((k, place, weights[k] * share))
    source, target, weight = np.array(rows, float).reshape(-1, 3).T
    source, target, zero = source.astype(int), target.astype(int), np.zeros(len(rows), int)
    if axis.is_counter:
        return Factor(zero, source, zero, target, (source == len(lost) - 1) & isinstance(change, SetTo), weight), lost
    return Factor(source, zero, target, zero, zero > 0, weight), lost


def _by_axes(network: Network) -> Sites:
    sites, moves, leaks = [], [], []
    for k, (axis, value) in enumerate(zip(network.axes, network.start, strict=True)):
        size, place = len(axis.values), min(axis.place(value) or 0, len(axis.values) - 1)
        shape = (1, size) if axis.is_counter else (size, 1)
        sites.append(Site((k,), k if axis.is_counter else None, np.ones(shape, bool), place))
    for term in network.terms:
        found = {k: _factor(network.axes[k], *part) for k, part in term.items()}
        moves.append(product := {k: factor for k, (factor, _) in found.items()})
        for k, (_, lost) in found.items():
            if lost.any():
                leaks.append((k, product | {k: sites[k].diagonal(lost.reshape(sites[k].alive.shape))}))
    return _pruned(Sites(network.axes, sites, moves, leaks, []))


def _graph(site: Site, factors: Iterable[Factor]) -> Any:
    edges = np.hstack([np.zeros((2, 0), int), *map(site.edges, factors)])
    return as_graph(edges[0], edges[1], site.alive.size)


def _pruned(network: Sites) -> Sites:
    """The same, without the states that a site does not reach, whatever the others do."""
    sites, moves = list(network.sites), network.moves

    def kept(product: Product) -> Product | None:
        own = {k: f.take(sites[k].occurs(f)) for k, f in product.items()}
        return own if all(len(factor.weight) for factor in own.values()) else None

    for _ in range(3):  # a state that goes can take moves of other sites with it
        moves = [own for move in moves if (own := kept(move))]
        for k, site in enumerate(sites):
            alive = reached(_graph(site, (move[k] for move in moves if k in move)), np.array([site.start]))
            sites[k] = site._replace(alive=site.alive & alive.reshape(site.alive.shape))
    leaks = [(axis, own) for axis, leak in network.leaks if (own := kept(leak))]
    return network._replace(sites=sites, moves=[own for move in moves if (own := kept(move))], leaks=leaks)


def _require_return(network: Sites) -> None:
    """Refuse a network in which some site seems able to leave its start for good."""
    for k, site in enumerate(network.sites):
        graph = _graph(site, (move[k] for move in network.moves if k in move))
        if not reached(graph.T.tocsr(), np.array([site.start]))[site.alive.ravel()].all():
            raise NotApplicableError(
                f"{network.name(k)} may never return to its value at the start; start from a state that recurs"
            )


def _ties(network: Sites) -> dict[tuple[int, int], Array]:
    """For each two sites that have such, the combinations of their states that cannot occur."""
    sites, found, edges = network.sites, {}, defaultdict[int, dict[int, Array]](dict)
    for number, move in enumerate(network.moves):
        for k, factor in move.items():
            edges[k][number] = sites[k].edges(factor)
    pairs = {pair for move in network.moves if len(move) <= _FEW for pair in itertools.combinations(sorted(move), 2)}
    for pair in sorted(pairs):
        first, second = (sites[k] for k in pair)
        if (size := first.alive.size * second.alive.size) > _PAIR:
            continue
        stays = [np.tile(np.flatnonzero(site.alive), (2, 1)) for site in (first, second)]
        both = (
            [edges[k].get(number, stay) for k, stay in zip(pair, stays, strict=True)]
            for number in edges[pair[0]] | edges[pair[1]]
        )
        distinct = {(a.tobytes(), b.tobytes()): (a, b) for a, b in both}.values()
        joint = np.hstack([(a[:, :, None] * second.alive.size + b[:, None]).reshape(2, -1) for a, b in distinct])
        possible = reached(
            as_graph(joint[0], joint[1], size), np.array([first.start * second.alive.size + second.start])
        )
        if (impossible := np.outer(first.alive, second.alive) & ~possible.reshape(first.alive.size, -1)).any():
            found[pair[0], pair[1]] = impossible
    return found


def _groups(network: Sites, ties: dict[tuple[int, int], Array], first_clock: int) -> list[list[int]]:
    """The axes of each site. A bounded axis joins a larger one: first those that are tied, then the clocks, which are
    tied even if no two axes show it, and then those of few values, whose effect a law of rank one should have.
    """
    sites, groups, links = network.sites, {k: [k] for k in range(len(network.sites))}, links_of(network)

    def size(k: int) -> tuple[bool, int]:
        return sites[k].counter is not None, int(sites[k].alive.sum())

    candidates = []
    for i, j in np.argwhere(np.triu(links)).tolist():
        guest, host = sorted((i, j), key=size)
        (_, few), (is_counter, many) = size(guest), size(host)
        if (i, j) in ties:
            share = float(ties[i, j].mean())
            candidates.append((0, -is_counter - share, guest, host, _JOINED / (1 - share)))
        elif i < first_clock <= j:
            candidates.append((1, -links[i, j], guest, host, _JOINED))
        elif few <= _FEW and (is_counter or many > 2 * _FEW):
            candidates.append((2, -links[i, j], guest, host, _JOINED / 4))
    for *_, guest, host, most in sorted(candidates):
        if groups.get(guest) == [guest] and host in groups and sites[guest].counter is None:
            own = (sites[k].alive.size + _PER_TAIL * sites[k].has_tail for k in (*groups[host], guest))
            groups[host] += groups.pop(guest) if math.prod(own) <= most else []
    return [*groups.values()]


def _joined(network: Sites, groups: list[list[int]]) -> Sites:
    old, sites = network.sites, []
    for group in groups:
        own = [old[k] for k in group]
        shape = [len(site.alive) for site in own]
        phases, levels = zip(*(divmod(site.start, site.alive.shape[1]) for site in own), strict=True)
        start = int(np.ravel_multi_index((*phases, levels[0]), (*shape, own[0].alive.shape[1])))
        sites.append(
            Site(tuple(group), own[0].counter, np.ones((math.prod(shape), own[0].alive.shape[1]), bool), start)
        )

    def joined(product: Product) -> Product:
        found = {}
        for number, group in enumerate(groups):
            if not product.keys().isdisjoint(group):
                total, *others = (product.get(k) or old[k].diagonal(np.ones(old[k].alive.shape)) for k in group)
                for k, other in zip(group[1:], others, strict=True):
                    mine, theirs = np.indices((len(total.weight), len(other.weight))).reshape(2, -1)
                    total, other, size = total.take(mine), other.take(theirs), len(old[k].alive)
                    total = total._replace(
                        phase=total.phase * size + other.phase,
                        to_phase=total.to_phase * size + other.to_phase,
                        weight=total.weight * other.weight,
                    )
                found[number] = total
        return found

    leaks = [(axis, joined(leak)) for axis, leak in network.leaks]
    return _pruned(Sites(network.axes, sites, [*map(joined, network.moves)], leaks, []))


def _with_ways_out(network: Sites, ties: dict[tuple[int, int], Array]) -> Sites:
    """The same, with a move from each impossible combination to the nearest that is possible."""
    sites, moves, products = network.sites, list(network.moves), []
    for pair, table in ties.items():
        # A rate like those of the other moves works best: a higher one makes the equations stiff.
        rate, options = np.median([top_rate(move) for move in network.moves if {*pair} <= {*move}]), []
        for (mover, other), impossible in ((pair, table), (pair[::-1], table.T)):
            levels, cost, found = sites[mover].alive.shape[1], 0.0, []
            patterns, which = np.unique(impossible, axis=1, return_inverse=True)
            for number, pattern in enumerate(patterns.T):
                if pattern.any():
                    source, free = np.flatnonzero(pattern), np.flatnonzero(sites[mover].alive.ravel() & ~pattern)
                    (phase, level), (to_phase, to_level) = np.divmod(source, levels), np.divmod(free, levels)
                    distances = 1e6 * abs(level[:, None] - to_level) + abs(phase[:, None] - to_phase)
                    cost += distances.min(axis=1, initial=np.inf).sum()
                    if len(free):
                        to_phase, to_level = (x[distances.argmin(axis=1)] for x in (to_phase, to_level))
                        reset = (level == levels - 1) & (to_level != level)
                        there = sites[other].diagonal((which.ravel() == number).reshape(sites[other].alive.shape))
                        found.append(
                            {
                                mover: Factor(phase, level, to_phase, to_level, reset, np.full(len(phase), rate)),
                                other: there,
                            }
                        )
            options.append((cost, found))
        moves += (found := min(options, key=lambda option: option[0])[1])
        products += [{k: f._replace(weight=np.ones(len(f.weight))) for k, f in move.items()} for move in found]
    return network._replace(moves=moves, impossible=products)


def sites_of(network: Network) -> Sites:
    """The sites, in no order yet."""
    found = _by_axes(network)
    if len(groups := _groups(found, ties := _ties(found), len(network.parts.split_names()))) < len(found.sites):
        found = _joined(found, groups)
        ties = _ties(found)
    for _ in range(3):  # a state that occurs with none of another site does not occur at all
        sites = list(found.sites)
        for pair, impossible in ties.items():
            for (k, other), table in ((pair, impossible), (pair[::-1], impossible.T)):
                occurs = (found.sites[other].alive.ravel() & ~table).any(axis=1)
                sites[k] = sites[k]._replace(alive=sites[k].alive & occurs.reshape(sites[k].alive.shape))
        if all((new.alive == old.alive).all() for new, old in zip(sites, found.sites, strict=True)):
            break
        ties = _ties(found := _pruned(found._replace(sites=sites)))
    _require_return(found)
    return _with_ways_out(found, ties)
