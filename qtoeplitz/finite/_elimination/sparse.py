"""The stationary law of a large sparse chain, accurate in every entry: the choice of an order and of a kernel."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._base import Array
from ..._errors import NotApplicableError, SingularError, TooLargeError
from .._classes import closed_class
from .band import band_cost, band_weights
from .front import Sweep
from .orders import find_hubs, orders
from .wide import Wide

#: Floats held by one elimination: 2.7 GB.
_MAX_HELD = 5 * 2**26
#: Multiplications in one sweep, and updates in the band kernel: each takes a minute or two.
_MAX_SWEEP_WORK, _MAX_BAND_WORK = 2e12, 1e10
#: The band kernel is as fast as a sweep up to this many updates for each state, and instant up to this many in all.
_NARROW, _INSTANT = 400, 1e6
#: It is worth this many updates, some seconds, to find logarithms that a sweep has lost.
_LOGARITHM_WORK = 5e8
#: An order is tried after the cheapest has failed only if it takes at most this many times its work.
_DEARER = 8
#: Two sweeps that differ only in what underflows agree on an entry to this, a few roundings for each block.
_AGREEMENT = 1e-12
#: They need not agree on probabilities below this. Above it, underflow matters only across a deep valley of the law.
SMALLEST = 1e-250


def _normalised(weights: Wide) -> Wide:
    return weights / weights[:, None].sum()


def _swept(sweep: Sweep, sources: Array, targets: Array, rates: Array) -> tuple[Wide, Array] | None:
    """The law by one sweep and the mask of its doubtful entries, or None if underflow has spoilt a large one."""
    # Each state gets its own unit of time, a power of two, so that only the ratios within a row need fit a float.
    fastest = np.zeros(sweep.size)
    np.maximum.at(fastest, sources, rates)
    units = np.frexp(fastest)[1]
    rates = np.ldexp(rates, -units[sources])

    def solve(generous: bool) -> tuple[Wide, bool]:
        weights, faint = sweep.weights(sources, targets, rates, generous=generous)
        return _normalised(Wide.of(weights.digits, weights.exponents - units)), faint

    try:
        law, faint = solve(False)
        # Each weight is a sum of products of rates, so the true one lies between those of the two sweeps.
        other = solve(True)[0] if faint else law
    except (SingularError, FloatingPointError):
        return None
    doubtful = abs((law / other).floats() - 1) > _AGREEMENT
    return None if ((law + other).floats()[doubtful] > SMALLEST).any() else (law, doubtful)


def _irreducible_law(rates: Any, effort: float) -> Wide:
    """The law of an irreducible chain. ``effort`` is the work allowed for resolving entries too small for a float."""
    size, hubs, moves = rates.shape[0], find_hubs(rates), rates.tocoo()
    border, sweeps = np.flatnonzero(hubs), []

    def places_in(order: Array) -> Array:
        places = np.empty(size, np.int32)
        places[np.append(order, border)] = np.arange(size)
        return places

    def banded(places: Array, width: int) -> Wide:
        weights = band_weights(places[moves.row], places[moves.col], moves.data, size, width, len(border))
        return _normalised(weights)[places]

    inside = ~(hubs[moves.row] | hubs[moves.col])
    exact: Callable[[], Wide] | None = None
    exact_work = _MAX_BAND_WORK
    for order in orders(rates, hubs):
        places = places_in(order)
        width = int(abs(places[moves.row] - places[moves.col])[inside].max(initial=1))
        held, work = band_cost(size, width, len(border))
        if held <= _MAX_HELD and work <= exact_work:
            exact, exact_work = partial(banded, places, width), work
            if work <= max(_NARROW * size, _INSTANT):
                return exact()
        sweeps += [(Sweep(way[moves.row], way[moves.col], size), way) for way in (places, places_in(order[::-1]))]
    sweeps.sort(key=lambda pair: pair[0].work + _MAX_SWEEP_WORK * (pair[0].stored > _MAX_HELD))
    best = sweeps[0][0]
    if best.stored > _MAX_HELD or best.work > _MAX_SWEEP_WORK:
        raise TooLargeError(
            f"the chain's {size:,} states form layers up to {best.width:,} wide, whose elimination would hold "
            f"{best.stored:.2g} numbers and take {best.work:.2g} multiplications; the limits are {_MAX_HELD:.2g} and "
            f"{_MAX_SWEEP_WORK:.2g}, so cut the chain shorter along its narrower directions"
        )
    for sweep, places in sweeps:
        affordable = sweep.stored <= _MAX_HELD and sweep.work <= min(_DEARER * best.work, _MAX_SWEEP_WORK)
        if affordable and (found := _swept(sweep, places[moves.row], places[moves.col], moves.data)):
            law, doubtful = found
            if doubtful.any() and exact and exact_work <= effort:
                break
            return Wide.of(law.digits * ~doubtful, law.exponents)[places]
    if exact is None:
        raise NotApplicableError(
            "parts of the chain reach each other only with chances too small for a float, and with layers of up to "
            f"{best.width:,} states it is too wide for the slower arithmetic that could hold them; solve each part as "
            "a chain of its own"
        )
    return exact()


def _law(rates: Any, effort: float, *naming: str) -> Wide:
    from scipy.sparse import csr_array

    rates = csr_array(rates, dtype=float, copy=True)
    rates.sum_duplicates()
    rates.eliminate_zeros()
    closed, law = closed_class(rates, *naming), Wide.zeros(rates.shape[0])
    if len(closed) < rates.shape[0]:
        rates = rates[closed][:, closed]
    law[closed] = _irreducible_law(rates, effort) if len(closed) > 1 else Wide.of(np.ones(1))
    return law


def sparse_law(rates: Any, name: str = "the chain", *remedy: str) -> Array:
    """The stationary vector of the chain with these sparse, nonnegative off-diagonal rates.

    There must be one closed class, and the other states get zero. Each entry is accurate relative to its own
    size, except that one below 1e-250 may come out as zero.
    """
    return _law(rates, 0, name, *remedy).floats()


def sparse_log_law(rates: Any, name: str = "the chain") -> Array:
    """The logarithms of `sparse_law`, also where that underflows.

    In a large chain with wide layers, a state some 1e280 times rarer than another of its layer may get -inf.
    """
    return _law(rates, _LOGARITHM_WORK, name).log()
