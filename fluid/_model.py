"""What a fluid queue and a modulated Brownian motion share: their checks, and their two questions."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from qtoeplitz._base import (
    Array,
    Callback,
    Frozen,
    InvalidInputError,
    NotApplicableError,
    Phases,
    as_array,
    as_number,
    check_choice,
    check_entries,
    check_nonnegative,
)
from qtoeplitz.finite._elimination import (
    as_chain,
    as_per_phase,
    check_drift,
    closed_class,
    mean_drift,
    off_diagonal,
    phase_law,
    threads_for,
)
from qtoeplitz.finite._squaring import options

from ._distribution import LevelDistribution, stationary_law
from ._ladder import COMPONENTWISE, METHODS
from ._motion import Motion
from ._passage import passage_matrices


def _as_discount(s: Any) -> complex:
    array = as_array(s, "s")
    if array.ndim or array.real < 0:
        raise InvalidInputError(f"s must be one number with a nonnegative real part, not {s!r:.80}")
    return complex(array) if array.imag else float(array.real)


class Model(Frozen, ABC):
    """A level whose drift and variance follow a Markov chain, reflected at zero and at ``buffer``."""

    generator: Array
    buffer: float
    _closed: Array

    def _set_chain(self, generator: Any, buffer: Any, row_tol: Any, **vectors: Any) -> None:
        """Check and keep the chain, and the vectors that have a number for each of its phases."""
        phases, buffer = Phases(), as_number(buffer, "buffer", infinite=True)
        generator = as_chain(generator, "generator", phases, None, row_tol)
        closed = closed_class(off_diagonal(generator), "generator")
        if buffer <= 0:
            raise InvalidInputError(f"buffer must be positive, or np.inf for none, but it is {buffer:g}")
        self._set(generator=generator, buffer=buffer, _closed=closed)
        self._set(**{name: as_per_phase(value, name, phases, len(generator)) for name, value in vectors.items()})

    @abstractmethod
    def _dynamics(self) -> tuple[Array, Array]:
        """The drift and the variance of each phase."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}(phases={len(self.generator)}, buffer={self.buffer:g})"

    @cached_property
    def _motion(self) -> Motion:
        rates, (drift, variance) = off_diagonal(self.generator), self._dynamics()
        with threads_for(len(rates)):
            law = phase_law(rates, self._closed)
            mean = mean_drift([rates], law, [drift[:, None]])
        return Motion(rates, np.zeros(len(rates)), drift, variance / 2, law, mean)

    @property
    def mean_drift(self) -> float:
        """The mean change of level per unit of time, away from the barriers."""
        return self._motion.mean_drift

    def _check_method(self, method: str, known: tuple[str, ...]) -> None:
        check_choice(method, "method", known)
        if method != "auto" and self.buffer < np.inf:
            raise NotApplicableError(f"method {method!r} needs an infinite buffer; use method='auto'")

    def _check_stable(self) -> None:
        law, drift = self._motion.law, self._motion.drift
        assert law is not None
        rising, falling = float(law @ np.maximum(drift, 0)), float(law @ np.maximum(-drift, 0))
        remedy = "make it negative, or set a finite buffer"
        check_drift(self.mean_drift, rising, falling, "there is no stationary law", remedy)

    def stationary(
        self,
        *,
        method: str = "auto",
        tol: float | None = None,
        maxiter: int | None = None,
        callback: Callback | None = None,
    ) -> LevelDistribution:
        """The stationary law of the level and the phase.

        With an infinite buffer the mean drift must be negative, or `UnstableError` is raised. A finite
        buffer takes any drift, and a fixed number of steps, so the options do not apply to it.

        Parameters
        ----------
        method
            ``"cr"`` is Nguyen and Poloni's cyclic reduction and ``"cr-sda"`` its SDA-like variant;
            ``"sda"`` and ``"adda"`` solve the Riccati equation. ``"auto"`` takes ``"cr"`` if some phase is
            Brownian and the phases' scales are close enough for its one grid, and otherwise ADDA.
        tol, maxiter, callback
            The relative tolerance (1e-14), the cap on the iterations, and a function that receives
            a `Progress` after each.
        """
        self._check_method(method, COMPONENTWISE)
        run = options(method, tol, maxiter, callback)
        if self.buffer == np.inf:
            self._check_stable()
        with threads_for(len(self.generator)):
            return stationary_law(self._motion, self._closed, self.buffer, run)

    def first_passage(
        self,
        level: Any,
        s: complex = 0,
        *,
        method: str = "auto",
        tol: float | None = None,
        maxiter: int | None = None,
        callback: Callback | None = None,
    ) -> Array:
        """The matrix E[exp(-sτ); phase j at τ | phase i], where τ is the first time below zero.

        The level starts at ``level`` and is reflected at a finite buffer. An array of levels puts its
        axes in front. Any drift will do, and s may be complex with a nonnegative real part. A result
        whose estimated relative error passes both 1e-11 and ``tol`` comes with an `AccuracyWarning`.

        Parameters
        ----------
        method
            ``"auto"`` is ADDA with its last steps summed at once: accurate in every entry, and quadratic
            at zero drift. ``"sda"`` and ``"adda"`` are the plain iterations. ``"shifted-sda"`` and
            ``"shifted-adda"`` are Ahn and Meini's, accurate in norm; for s ≠ 0 there is nothing to shift.
            ``"cr"`` and ``"cr-sda"`` are Nguyen and Poloni's.
        tol, maxiter, callback
            As for `stationary`.
        """
        self._check_method(method, METHODS)
        run, levels = options(method, tol, maxiter, callback), as_array(level, "level", real=True)
        check_nonnegative(levels, "level")
        if (levels > self.buffer).any():
            raise InvalidInputError(f"level must not exceed the buffer {self.buffer:g}, but it is {levels.max():g}")
        motion, size = self._motion.killed(_as_discount(s)), len(self.generator)
        check_entries(levels.size * size, size, "the first-passage matrices")
        result, falls = np.zeros((levels.size, size, size), motion.exits.dtype), motion.falls()
        if falls.any() and levels.size:
            with threads_for(size):
                result[..., falls] = passage_matrices(motion, levels.ravel(), self.buffer, run)
        return result.reshape(*levels.shape, size, size)
