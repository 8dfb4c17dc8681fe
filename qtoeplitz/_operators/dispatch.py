"""What NumPy's functions do with a symbol or an operator.

Left alone, NumPy takes either for one opaque entry, so that a transpose, a product or an imaginary part
comes out wrong without a word. Only the functions that have a rule answer; the others raise ``TypeError``.
"""

import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

#: These only store their arguments as entries of an array, which is right for any object.
_STORING = {np.append, np.atleast_1d, np.copyto, np.full_like, np.insert, np.put, np.repeat, np.tile}
_STORING |= {np.choose, np.place, np.putmask, np.select}
#: These arrange their arguments in an array. Of a finite operator they could be meant to arrange the entries instead.
_ARRANGING = {np.block, np.column_stack, np.concatenate, np.dstack, np.hstack, np.stack, np.vstack}
_ARRANGING |= {np.atleast_2d, np.atleast_3d, np.broadcast_arrays, np.broadcast_to, np.expand_dims, np.meshgrid}
_ARRANGING |= {np.copy, np.ravel, np.reshape, np.resize, np.squeeze}
#: The functions inside NumPy that cast an average to the ``dtype`` of its sum.
_AVERAGING = {"_mean", "_divide_by_count"}


def is_being_averaged() -> bool:
    """Whether the property that calls this was asked for by ``np.mean``.

    ``np.mean([A, B])`` ends with ``total.dtype.type(total / 2)`` if the sum has a ``dtype``, which would turn an
    operator into floats. NumPy has no hook for that call, so only the caller's name can tell it from other uses.
    """
    caller = sys._getframe(1).f_back
    return bool(
        caller and caller.f_code.co_name in _AVERAGING and str(caller.f_globals.get("__name__")).startswith("numpy.")
    )


def dispatch(
    kind: type, rules: Mapping[Any, Callable[..., Any]], advice: str, function: Any, args: Any, kwargs: Any
) -> Any:
    """Answer ``__array_function__`` for a class. A rule declines by returning ``NotImplemented``."""

    shapes = []

    def boxed(value: Any) -> Any:
        if isinstance(value, kind):
            shapes.append(getattr(value, "shape", (np.inf,)))
            return np.array(value, object)
        return type(value)(map(boxed, value)) if type(value) in (list, tuple) else value

    if function in _STORING | _ARRANGING or (function is np.where and not isinstance(args[0], kind)):
        boxes, options = list(map(boxed, args)), {name: boxed(value) for name, value in kwargs.items()}
        # With nothing boxed, the call would only come back here.
        if shapes and (function not in _ARRANGING or all(np.inf in shape for shape in shapes)):
            return function(*boxes, **options)
    result = rules[function](*args, **kwargs) if function in rules else NotImplemented
    if result is NotImplemented:
        raise TypeError(f"{function.__module__}.{function.__name__} does not take a {kind.__name__} here; {advice}")
    return result
