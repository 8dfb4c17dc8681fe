"""The models as the command line presents them, and the measures that it reports."""

import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from qtoeplitz import AccuracyWarning

from .. import models
from .._laws import StationaryLaw
from .._walk import Walk

#: A tail with a larger estimated relative error is reported as unknown, not as a number.
_NOISE = 1e-2


class Model(NamedTuple):
    """A model's function, the names of its two coordinates, and the help on each of its options."""

    build: Callable[..., Walk]
    coordinates: tuple[str, str]
    options: dict[str, str]


_ARRIVALS, _SERVICES = "the two arrival rates", "the two service rates"

MODELS = {
    "jsq": Model(models.jsq, ("shorter queue", "difference"), {"rho": "the load of each server, below 1"}),
    "jackson": Model(
        models.jackson,
        ("jobs at node 1", "jobs at node 2"),
        {
            "arrivals": _ARRIVALS,
            "services": "the rate of one server at each node",
            "routing": "the probabilities of going from node 1 to 2, and from 2 to 1",
            "servers": "the numbers of servers",
        },
    ),
    "two_demand": Model(
        models.two_demand, ("queue 1", "queue 2"), {"arrival": "the arrival rate", "services": _SERVICES}
    ),
    "priority": Model(
        models.priority,
        ("high-priority jobs", "low-priority jobs"),
        {"arrivals": _ARRIVALS, "services": _SERVICES},
    ),
    "coupled_processors": Model(
        models.coupled_processors,
        ("queue 1", "queue 2"),
        {
            "arrivals": _ARRIVALS,
            "services": "the service rates while both queues are busy",
            "alone": "each service rate while the other queue is empty",
        },
    ),
    "switch_2x2": Model(
        models.switch_2x2,
        ("packets at output 1", "packets at output 2"),
        {
            "arrivals": "each input's probability of a packet in a slot",
            "routing": "each input's probability of sending to output 1",
        },
    ),
}


def measures(name: str, law: StationaryLaw, tails: Sequence[int]) -> dict[str, Any]:
    """The measures of a solved model, in its own terms."""
    coordinates, means = MODELS[name].coordinates, law.mean().tolist()
    found: dict[str, Any] = {f"mean {label}": mean for label, mean in zip(coordinates, means, strict=True)}
    if name == "jsq":
        # An arrival joins the shorter queue, and waits for each job there: one unit of time on average.
        found["mean number in system"] = 2 * means[0] + means[1]
        found["mean wait before service"] = means[0]
        found["mean time in system"] = means[0] + 1
    found |= {f"variance of {label}": value for label, value in zip(coordinates, law.var().tolist(), strict=True)}
    for axis, label in enumerate(coordinates):
        found |= {f"P({label} > {k})": _tail(law.marginal(axis), k) for k in tails}
    return found


def _tail(marginal: Any, k: int) -> float | None:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        value = float(marginal.sf(k))
    if any(getattr(warning.message, "error", 0) > _NOISE for warning in caught):
        return None
    for warning in caught:
        print(f"warning: at {k}, {warning.message}", file=sys.stderr)
    return value
