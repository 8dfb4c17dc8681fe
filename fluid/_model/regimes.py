"""A level whose motion changes at thresholds, as plain arrays. A model without them has one regime."""

from typing import NamedTuple

import numpy as np

from qtoeplitz._base import Array
from qtoeplitz.finite._classes import closed_classes
from qtoeplitz.finite._elimination import mean_drift
from qtoeplitz.finite._stationary import phase_law

from .motion import Motion


def motion_of(rates: Array, drift: Array, variance: Array, classes: list[Array]) -> Motion:
    """The motion of a phase with these closed classes. With several it has no one law, and the largest drift."""
    laws = [phase_law(rates, closed) for closed in classes]
    mean = max(mean_drift([rates], law, [drift[:, None]]) for law in laws)
    return Motion(rates, np.zeros(len(rates)), drift, variance / 2, laws[0] if len(laws) == 1 else None, mean)


def on_each_class(motion: Motion) -> list[Motion]:
    """The motion on each closed class of its phases."""
    parts = [motion.restricted(closed) for closed in closed_classes(motion.rates)]
    return [
        part
        if part.law is not None
        else motion_of(part.rates, part.drift, 2 * part.diffusion, [np.arange(len(part.drift))])
        for part in parts
    ]


class Edge(NamedTuple):
    """What each phase does on a barrier or a threshold: it ``falls``, ``rises``, or is held under this ``motion``."""

    falls: Array
    rises: Array
    motion: Motion

    def held(self) -> Array:
        """The mask of the phases in which the level stays."""
        return ~(self.falls | self.rises)


class Regimes(NamedTuple):
    """``motions[k]`` holds between ``edges[k]`` and ``edges[k + 1]``. Edges are 0, the thresholds and the buffer."""

    motions: list[Motion]
    edges: Array

    def killed(self, s: complex) -> "Regimes":
        """The same regimes, discounted at rate s."""
        return self._replace(motions=[motion.killed(s) for motion in self.motions])

    def edge(self, k: int) -> Edge:
        """The level falls if it can in the regime below, and otherwise rises if it can in the one above."""
        motion = self.motions[max(k - 1, 0)]
        falls = motion.falls() & (k > 0)
        rises = self.motions[k].rises() & ~falls if k < len(self.motions) else np.zeros_like(falls)
        return Edge(falls, rises, motion)
