"""What every other folder needs: the array type, float limits, immutable results, caching, and plot axes."""

from .arrays import DEFAULT_TOL, EPS, TINY, Array, Frozen, frozen
from .axes import get_axes, require
from .caching import cached_property

__all__ = ["Array", "DEFAULT_TOL", "EPS", "Frozen", "TINY", "cached_property", "frozen", "get_axes", "require"]
