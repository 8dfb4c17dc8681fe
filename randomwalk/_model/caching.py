"""Objects that compute things on demand, and that threads share."""

from typing import Any


class Caching:
    """Pickles a copy of its attributes and of its dicts, since another thread may be adding to them."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: part.copy() if type(part) is dict else part for name, part in vars(self).copy().items()}
