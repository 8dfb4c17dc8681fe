"""A function of a walk's state, which is called on arrays if it takes them."""

import itertools
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from qtoeplitz import InvalidInputError
from qtoeplitz._base import Array
from qtoeplitz._errors import warn
from qtoeplitz._inputs import as_array

from .._calls import parameters
from .._listing import Decoded
from .._model import Frame
from .._sums import Source
from .functions import TRIED, StateFunction, disagreement, negates


class ArrayFunction(StateFunction):
    """Its traced comparisons give NumPy's truth values, on which ``~`` and ``+`` mean what they mean on arrays."""

    def __init__(self, f: Callable[..., Any], frame: Frame, source: Source) -> None:
        super().__init__(f, frame, source)
        self.cost, self.truth = 1, np.bool_ if _takes_arrays(f) else bool

    def holds(self, *state: Any) -> int:
        return (1 if self.plain(*state) else 0) if negates(self.f) else super().holds(*state)

    def check(self, what: str = "f") -> None:
        parameters(f := self.f, 2, what)
        if not negates(f) and (found := disagreement(f, itertools.product(TRIED, TRIED))) and _takes_arrays(f):
            warn(
                f"a walk's law calls f on arrays, where the sum of two comparisons is their 'or': at {found[0]} it "
                f"gives {found[2]}, not {found[1]}. To count them write 1 * (m > 0) + (n > 0); for 'or' use |",
                UserWarning,
            )

    def plain(self, *state: Any) -> Any:
        return _evaluate(self.f, *(np.full((2, 2), x) for x in state))[0, 0]

    def values(self, states: Decoded, labels: bool = False) -> Array:
        return (_labelled if labels else _evaluate)(self.f, *states.rows.T)

    def terms(self, counters: list[Array]) -> tuple[Array, Array, Array]:
        used = (values := _evaluate(self.f, *counters)) != 0
        m, n = (k[used] for k in counters)
        if not len(m):
            return np.zeros(0), np.zeros(0), np.zeros(0)
        probabilities, errors = self.source.entries(0 * m, [m, n], True).plain()
        return values[used], probabilities.clip(0), errors


def _takes_arrays(f: Callable[..., Any]) -> bool:
    with suppress(Exception), np.errstate(all="ignore"):
        return np.shape(f(*np.ones((2, 2, 2)))) == (2, 2)
    return False


def _labelled(f: Callable[..., Any], m: Array, n: Array) -> Array:
    """The values of a function that may give labels."""
    if _takes_arrays(f):
        with suppress(InvalidInputError):
            return _evaluate(f, m, n)
    values = map(f, m.ravel().tolist(), n.ravel().tolist())
    return np.fromiter((x.item() if isinstance(x, np.ndarray) else x for x in values), object, m.size).reshape(m.shape)


def _evaluate(f: Callable[[Array, Array], Any], m: Array, n: Array) -> Array:
    # Floats come first, since machine integers overflow without a sign. Python's own cannot.
    with np.errstate(all="ignore"):
        try:
            values = f(m.astype(float), n.astype(float))
        except (TypeError, ValueError, IndexError):  # it indexes with the state, or takes only numbers
            values = [f(*state) for state in zip(m.ravel().tolist(), n.ravel().tolist(), strict=True)]
            values = as_array(values, "the result of f").reshape(*m.shape, *np.shape(values[0]))
    values = as_array(values, "the result of f")
    if values.shape not in ((), m.shape):
        raise InvalidInputError(f"f must give one number for each state, but its result has shape {values.shape}")
    return np.broadcast_to(values, m.shape)
