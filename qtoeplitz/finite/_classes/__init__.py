"""Which states of a finite chain lead to which.

A stationary law is unique only if there is one closed class, so every solver starts here.
"""

from .classes import closed_class, closed_classes, reachable, strong_components

__all__ = ["closed_class", "closed_classes", "reachable", "strong_components"]
