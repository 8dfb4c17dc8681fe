"""What every other folder needs: the array type, float limits, immutable results, caching, optional imports."""

from .arrays import DEFAULT_TOL, EPS, TINY, Array, Frozen, frozen
from .caching import cached_property
from .optional import get_axes, require

__all__ = ["Array", "DEFAULT_TOL", "EPS", "Frozen", "TINY", "cached_property", "frozen", "get_axes", "require"]
