"""The base of the immutable models and results."""

from typing import Any

import numpy as np

from .validate import frozen


class Frozen:
    """Keeps the arrays of a frozen dataclass read-only, after unpickling too."""

    def _set(self, **attributes: Any) -> None:
        for name, value in attributes.items():
            object.__setattr__(self, name, frozen(value) if isinstance(value, np.ndarray) else value)

    def __post_init__(self) -> None:
        self._set(**vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)
