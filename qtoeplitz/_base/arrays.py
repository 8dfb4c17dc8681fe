"""The type of an array, the limits of floats, and arrays that cannot be changed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

EPS = float(np.finfo(float).eps)
TINY = float(np.finfo(float).tiny)
#: The default tolerance: about 50 times EPS, which a long chain of products can still meet.
DEFAULT_TOL = 1e-14


def frozen(array: Array) -> Array:
    """Make an array read-only, and return it."""
    array.flags.writeable = False
    return array


class Frozen:
    """Keeps the arrays of a frozen dataclass read-only, after unpickling too."""

    def _set(self, **attributes: Any) -> None:
        for name, value in attributes.items():
            object.__setattr__(self, name, frozen(value) if isinstance(value, np.ndarray) else value)

    def __post_init__(self) -> None:
        self._set(**vars(self))

    def __getstate__(self) -> dict[str, Any]:
        # A copy, since another thread may cache a property while this one pickles.
        return vars(self).copy()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)
