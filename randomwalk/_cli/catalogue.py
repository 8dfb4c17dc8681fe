"""The models as the command line presents them, and the measures that it reports."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from qtoeplitz._errors import quietly

from .. import models
from .._chain import Chain
from .._laws import ChainLaw
from .._walk import Walk
from .streams import tell

_PERCENTILES = (50, 90, 99)
#: A value with a larger estimated relative error is reported as unknown, unless the tolerance is near that.
_MAX_ERROR = 1e-2


class Model(NamedTuple):
    """A model's function, the names of a walk's two coordinates or None for a chain, and the help on each option."""

    build: Callable[..., Walk | Chain]
    coordinates: tuple[str, str] | None
    options: dict[str, str]

    def sizes(self, option: str) -> Sequence[int]:
        """How many numbers one value of an option may have."""
        if option in ("rho", "arrival", "switch"):
            return (1,)
        return (2,) if self.coordinates or self.build is models.polling else models._QUEUES

    def labels(self, law: ChainLaw) -> Sequence[str]:
        """The coordinates that are reported."""
        return self.coordinates or [name for name in law.names if name[0] == "q" and name[1:].isdigit()]


_ARRIVALS, _SERVICES = "the two arrival rates", "the two service rates"
_EACH = "the rates of two or more servers"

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
    "shortest_queue": Model(models.shortest_queue, None, {"arrival": "the arrival rate", "services": _EACH}),
    "fork_join": Model(models.fork_join, None, {"arrival": "the arrival rate", "services": _EACH}),
    "tandem": Model(
        models.tandem,
        None,
        {"arrival": "the arrival rate", "services": _EACH, "rooms": "the jobs that each station holds, or inf"},
    ),
    "nonpreemptive_priority": Model(
        models.nonpreemptive_priority,
        None,
        {"arrivals": "the arrival rates of two or more classes", "services": "their service rates"},
    ),
    "polling": Model(
        models.polling,
        None,
        {
            "arrivals": _ARRIVALS,
            "services": _SERVICES,
            "switch": "the rate of walking to the other queue",
            "limits": "the most jobs served in one visit to each queue, or inf",
        },
    ),
}


def measures(name: str, law: ChainLaw, tails: Sequence[int], tol: float) -> dict[str, Any]:
    """The measures of a solved model, in its own terms."""
    labels, known = MODELS[name].labels(law), partial(_unless_noise, tol=tol)
    means = [known(partial(law.mean, k), f"the mean of {label}") for k, label in enumerate(labels)]
    found: dict[str, Any] = {f"mean {label}": mean for label, mean in zip(labels, means, strict=True)}
    if name == "jsq":
        # An arrival joins the shorter queue, and waits for each job there: one unit of time on average.
        shorter, difference = law.mean().tolist()
        found["mean number in system"] = 2 * shorter + difference
        found["mean wait before service"] = shorter
        found["mean time in system"] = shorter + 1
    elif MODELS[name].coordinates is None and name != "fork_join":
        found["mean number in system"] = float(sum(law.mean(k) for k in range(len(labels))))
    for k, label in enumerate(labels):
        found[f"variance of {label}"] = known(partial(law.var, k), f"the variance of {label}")
    for axis, label in enumerate(labels):
        marginal = law.marginal(axis)
        found |= {f"P({label} > {k})": known(partial(marginal.sf, k), str(k)) for k in tails}
    return found


def sojourn_times(name: str, chain: Any, law: ChainLaw, tol: float) -> dict[str, Any]:
    """The law of the sojourn time, or of that in each queue with its own arrivals, by label."""
    if "arrival" in MODELS[name].options:
        return {"sojourn time": chain.sojourn_time(tol=tol)}
    return {f"sojourn time in {label}": chain.sojourn_time(label, tol=tol) for label in MODELS[name].labels(law)}


def time_measures(times: dict[str, Any]) -> dict[str, Any]:
    """The mean and some percentiles of each time."""
    found = {}
    for label, time in times.items():
        found[f"mean {label}"] = _unless_noise(time.mean, f"the mean {label}")
        found |= {
            f"{p}th percentile of {label}": _unless_noise(partial(time.ppf, p / 100), f"{p}%") for p in _PERCENTILES
        }
    return found


def _unless_noise(compute: Callable[[], Any], where: str, tol: float = 0.0) -> float | None:
    """A value, or None if it is only noise. A smaller loss of accuracy is told on standard error."""
    with quietly() as caught:
        value = float(compute())
    if math.isnan(value) or not all(warning.error <= max(_MAX_ERROR, 5 * tol) for warning in caught):
        return None
    for warning in caught:
        tell(f"warning: at {where}, {warning}\n")
    return value
