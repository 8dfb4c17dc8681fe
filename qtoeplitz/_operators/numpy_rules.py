"""The functions of NumPy that take an operator, and what each does with it."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from .._symbols import is_scalar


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
