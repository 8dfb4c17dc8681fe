"""The functions of NumPy that take an operator, and what each does with it."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from .._base import Array
from .._errors import InvalidInputError
from .scalars import is_scalar


def as_numpy(operator: Any, dtype: Any, copy: bool | None) -> Array:
    """Answer ``__array__``: an operator is a single object, unless numbers or a copy of a finite one are asked for.

    NumPy asks with no type and no copy for ``np.asarray(A)``, but also for each member of ``np.sum([A, B])``, and so
    does SciPy before it hands ``sparse @ A`` over. From version 2 on ``np.array(A)`` and ``x.dot(A)`` ask for a copy.
    """
    infinite = np.inf in operator.shape
    if (infinite or not copy) if dtype is None else np.dtype(dtype).kind == "O":
        box = np.empty((), object)
        box[()] = operator
        return box
    if infinite:
        raise InvalidInputError("a semi-infinite operator has no dense form; take a slice, as in A[:10, :10]")
    if copy is False:
        raise InvalidInputError("an operator does not store its entries, so copy=False cannot be met; leave it out")
    return np.asarray(operator.to_array(), dtype)


def _dot(a: Any, b: Any) -> Any:
    return a * b if is_scalar(a) or is_scalar(b) else a @ b


NUMPY_RULES: dict[Any, Callable[..., Any]] = {
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: 2,
    np.isrealobj: lambda x: x.dtype.kind != "c",
    np.iscomplexobj: lambda x: x.dtype.kind == "c",
    np.array_equal: lambda a1, a2: a1 is a2 or NotImplemented,  # equal operators may have different factors
    np.transpose: lambda a, axes=None: a.T if axes is None or tuple(axes) == (1, 0) else NotImplemented,
    np.dot: _dot,
    np.linalg.multi_dot: lambda arrays: reduce(_dot, arrays) if len(set(map(type, arrays))) == 1 else NotImplemented,
}
