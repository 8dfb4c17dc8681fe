"""The mean of a product of powers of the coordinates, as one sum of the solver's where that can be."""

import math
from collections.abc import Sequence

import numpy as np

from qtoeplitz import TooLargeError
from qtoeplitz._base import Array

from .._model import Frame
from .._sums import Estimate, Source, powers
from .functions import StateFunction


def product_mean(
    frame: Frame, source: Source, orders: Sequence[int], function: type[StateFunction]
) -> tuple[Estimate, Array]:
    """The mean of the product of the coordinates to these powers, and that of its modulus. NaN for labels."""
    used = [k for k, order in enumerate(orders) if order]
    weights, mix = [powers()] * len(frame.axes), None
    product = function(lambda *x: math.prod(x[k] ** orders[k] for k in used), frame, source)
    if any((values := frame.numeric[k]) is not None and np.isnan(values[0]) for k in used):
        return Estimate(np.full(1, np.nan), np.zeros(1), np.zeros(1)), np.full(1, np.nan)
    with np.errstate(over="ignore", invalid="ignore"):
        for k in used:
            if (axis := frame.counter(k)) is not None:
                weights[axis] = powers(orders[k])
            elif (values := frame.numeric[k]) is not None:
                mix = values ** orders[k] * (1 if mix is None else mix)
            else:
                return product.expectation()
        if mix is not None and source.edges and not (frame.axes or mix.any()):
            return product.expectation()  # it may be more than zero beyond the cut
        is_mean = mix is None and sum(orders) == 1
        found = source.mean(frame.axes.index(used[0]), len(weights)) if is_mean else source.sums(weights, mix)
        size = (found if mix is None or mix.min() >= 0 else source.sums(weights, np.abs(mix))).plain()[0]
    if not np.isfinite(size[0]):
        raise TooLargeError(f"the moment {tuple(orders)} overflows the range of floats; take lower powers")
    if not found.relative_error()[0] <= source.tol and any(
        w.degree and not frame.end(k) for k, w in enumerate(weights)
    ):
        return Estimate.zeros(1), np.zeros(1)  # a counter is always zero
    return found if mix is not None else found._replace(value=found.value.clip(0)), np.abs(size)
