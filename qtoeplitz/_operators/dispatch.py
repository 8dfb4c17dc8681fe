"""What NumPy's functions do with a symbol or an operator.

Left alone, NumPy takes either for one opaque entry, so that a transpose, a product or an imaginary part
comes out wrong without a word. Only the functions that have a rule answer; the others raise ``TypeError``.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

#: These only store their arguments as entries of an array, which is right for any object.
_STORING = {np.append, np.atleast_1d, np.copyto, np.full_like, np.insert, np.put, np.repeat, np.tile}


def dispatch(
    kind: type, rules: Mapping[Any, Callable[..., Any]], advice: str, function: Any, args: Any, kwargs: Any
) -> Any:
    """Answer ``__array_function__`` for a class. A rule declines by returning ``NotImplemented``."""

    def boxed(value: Any) -> Any:
        return np.array(value, object) if isinstance(value, kind) else value

    if function in _STORING or (function is np.where and not isinstance(args[0], kind)):
        return function(*map(boxed, args), **{name: boxed(value) for name, value in kwargs.items()})
    result = rules[function](*args, **kwargs) if function in rules else NotImplemented
    if result is NotImplemented:
        raise TypeError(f"{function.__module__}.{function.__name__} does not take a {kind.__name__} here; {advice}")
    return result
