"""The stationary vectors of a finite chain: by elimination, or by iteration where that is too costly."""

from .vectors import phase_law, stationary_vector, stationary_vectors

__all__ = ["phase_law", "stationary_vector", "stationary_vectors"]
