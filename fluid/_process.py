"""What a fluid queue and a modulated Brownian motion share: checks of input, the stationary law and passages."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from qtoeplitz import InvalidInputError, NotApplicableError
from qtoeplitz._base import Array, Frozen, cached_property
from qtoeplitz._inputs import Phases, as_array, as_number, check_choice, check_nonnegative
from qtoeplitz._resources import Callback, Iteration, check_entries
from qtoeplitz.finite._classes import closed_class
from qtoeplitz.finite._convergence import options
from qtoeplitz.finite._dense import off_diagonal, threads_for
from qtoeplitz.finite._elimination import check_drift
from qtoeplitz.finite._inputs import as_chain, as_per_phase

from ._kernels import COMPONENTWISE, METHODS
from ._model import Motion, Regimes, as_start, motion_of, on_each_class
from ._passage import passage_matrices
from ._stationary import LevelDistribution, law_with_thresholds, stationary_law
from ._time import Law, LevelTime, descent_of


def _as_discount(s: Any) -> complex:
    array = as_array(s, "s")
    if array.ndim or array.real < 0:
        raise InvalidInputError(
            f"s must be one number with a nonnegative real part, not {s!r:.80}; for the time's law use passage_time"
        )
    return complex(array) if array.imag else float(array.real)


def as_buffer(value: Any) -> float:
    """Convert to the upper barrier."""
    if value is None:
        raise InvalidInputError("buffer must be a number, not None; for no upper limit leave it out, or give np.inf")
    buffer = value if value is np.inf else as_number(value, "buffer", infinite=True)
    if buffer <= 0:
        raise InvalidInputError(f"buffer must be positive, or np.inf for none, but it is {buffer:g}")
    return buffer


class LevelProcess(Frozen, ABC):
    """A level whose drift and variance follow a Markov chain, reflected at zero and at ``buffer``."""

    generator: Array
    buffer: float
    _classes: list[list[Array]]
    _edges: Array
    _labels: Phases

    def _set_chain(self, generator: Any, buffer: Any, row_tol: Any, phases: Phases, **vectors: Any) -> None:
        """Check and keep one chain, and the vectors that have a number for each of its phases."""
        buffer = as_buffer(buffer)
        generator = as_chain(generator, "generator", phases, None, row_tol)
        closed = closed_class(off_diagonal(generator), "generator")
        self._set(generator=generator, buffer=buffer, _classes=[[closed]], _edges=np.array([0, buffer]), _labels=phases)
        self._set(**{name: as_per_phase(value, name, phases, len(generator)) for name, value in vectors.items()})

    @abstractmethod
    def _dynamics(self) -> tuple[Array, Array]:
        """The drift and the variance of each phase, with a row for each regime if there are several."""

    @property
    def _size(self) -> int:
        return self.generator.shape[-1]

    @property
    def _closed(self) -> Array:
        return self._classes[0][0]

    def __repr__(self) -> str:
        thresholds = f", thresholds={len(self._edges) - 2}" * (len(self._edges) > 2)
        return f"{type(self).__name__}(phases={self._size}{thresholds}, buffer={self.buffer:g})"

    @cached_property
    def _regimes(self) -> Regimes:
        size, motions = self._size, []
        generators = self.generator.reshape(-1, size, size)
        drifts, variances = (part.reshape(-1, size) for part in self._dynamics())
        with threads_for(size):
            for k, classes in enumerate(self._classes):
                motions.append(
                    motion_of(off_diagonal(generators[k % len(generators)]), drifts[k], variances[k], classes)
                )
        return Regimes(motions, self._edges)

    @property
    def _motion(self) -> Motion:
        return self._regimes.motions[-1]

    @property
    def mean_drift(self) -> float:
        """The mean change of level per unit of time, away from the barriers and above any thresholds.

        Examples
        --------
        >>> from fluid import FluidQueue
        >>> FluidQueue([[-1, 1], [1, -1]], rates=[1, -2]).mean_drift
        -0.5
        """
        return self._motion.mean_drift

    def _run(self, method: str, known: tuple[str, ...], *others: Any) -> Iteration:
        """Validate the method and the other options. Under a buffer or a threshold there is only one method."""
        check_choice(method, "method", known)
        if self._edges[1] == np.inf:
            return options(method, *others)
        if method != "auto":
            needs = "an infinite buffer" if len(self._edges) == 2 else "a queue without thresholds"
            raise NotApplicableError(f"method {method!r} needs {needs}; use method='auto'")
        return options(method, *others, offers=("maxiter", "tol"))

    def _check_levels(self, levels: Array, name: str) -> None:
        check_nonnegative(levels, name)
        if (levels > self.buffer).any():
            raise InvalidInputError(f"{name} must not exceed the buffer {self.buffer:g}, but it is {levels.max():g}")

    def _check_stable(self) -> None:
        where = f" in the last regime, above {self._edges[-2]:g}," * (len(self._edges) > 2)
        for _, _, drift, _, law, mean in on_each_class(self._motion) if self._motion.law is None else [self._motion]:
            rising, falling = float(np.maximum(drift, 0) @ law), float(np.maximum(-drift, 0) @ law)
            remedy = "make it negative, or set a finite buffer"
            check_drift(mean, rising, falling, f"there is no stationary law:{where}", remedy)

    def _check_moving(self) -> None:
        for k, (motion, classes) in enumerate(zip(self._regimes.motions, self._classes, strict=True)):
            if resting := [closed[0] for closed in classes if not motion.drift[closed].any()]:
                raise NotApplicableError(
                    f"between {self._edges[k]:g} and {self._edges[k + 1]:g} the level never moves again once the phase "
                    f"is {resting[0]}, so it stays where it is left and no method can give a unique stationary law; "
                    "give that phase a rate, or a way out"
                )

    def stationary(
        self,
        *,
        method: str = "auto",
        tol: float | None = None,
        maxiter: int | None = None,
        callback: Callback | None = None,
    ) -> LevelDistribution:
        """The stationary law of the level and the phase.

        A finite buffer takes any drift. It takes a fixed number of steps, as thresholds do, so there the options do not
        apply.

        Parameters
        ----------
        method : str, default "auto"
            ``"cr"`` is Nguyen and Poloni's cyclic reduction and ``"cr-sda"`` its SDA-like variant;
            ``"sda"`` and ``"adda"`` solve the Riccati equation. ``"auto"`` takes ``"cr"`` if some phase is
            Brownian and the phases' scales are close enough for its one grid, and otherwise ADDA.
        tol : float, optional
            The relative tolerance of the iteration, 1e-14 by default.
        maxiter : int, optional
            The cap on the iterations.
        callback : callable, optional
            Receives a `Progress` after each iteration.

        Returns
        -------
        LevelDistribution
            The law, with its tails, atoms, moments and loss rate.

        Raises
        ------
        UnstableError
            If the buffer is infinite and the mean drift is not negative.
        NotApplicableError
            If the level can come to rest for ever, or ``method`` does not suit the model.
        InvalidInputError
            If ``method`` is unknown, or thresholds part the queue into several closed classes.
        ConvergenceError
            If the iteration misses ``tol`` within ``maxiter`` steps.

        Examples
        --------
        >>> from fluid import FluidQueue
        >>> law = FluidQueue([[-1, 1], [1, -1]], rates=[1, -2]).stationary()
        >>> print(f"{law.sf(2):.6f}")  # 0.75 / e
        0.275910
        """
        run = self._run(method, COMPONENTWISE, tol, maxiter, callback)
        if thresholds := len(self._edges) > 2:
            self._check_moving()
        if self.buffer == np.inf:
            self._check_stable()
        with threads_for(self._size):
            if thresholds:
                return law_with_thresholds(self._regimes, self._labels, run)
            return stationary_law(self._regimes, self._closed, self._labels, run)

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

        Any drift will do. A result whose estimated relative error passes both 1e-11 and ``tol`` comes with an
        `AccuracyWarning`. For the law of the time itself, use `passage_time`.

        Parameters
        ----------
        level : array_like
            The level at the start, between 0 and the buffer. It is reflected at a finite buffer on the way.
        s : complex, default 0
            The rate of discounting, with a nonnegative real part. With 0 the entries are probabilities.
        method : str, default "auto"
            ``"auto"`` is ADDA with its last steps summed at once: accurate in every entry, and quadratic
            at zero drift. ``"sda"`` and ``"adda"`` are the plain iterations. ``"shifted-sda"`` and
            ``"shifted-adda"`` are Ahn and Meini's, accurate in norm; for s ≠ 0 there is nothing to shift.
            ``"cr"`` and ``"cr-sda"`` are Nguyen and Poloni's.
        tol : float, optional
            The relative tolerance of the iteration, 1e-14 by default.
        maxiter : int, optional
            The cap on the iterations.
        callback : callable, optional
            Receives a `Progress` after each iteration.

        Returns
        -------
        ndarray
            The matrix, by starting and ending phase. An array of levels puts its axes in front.

        Raises
        ------
        InvalidInputError
            If a level lies outside the buffer, ``s`` has a negative real part, or ``method`` is unknown.
        NotApplicableError
            If ``method`` does not suit the model or ``s``. With a buffer or thresholds only ``"auto"`` does.
        ConvergenceError
            If the iteration misses ``tol`` within ``maxiter`` steps.

        Examples
        --------
        >>> from fluid import MMBM
        >>> motion = MMBM([[0]], drift=[1], variance=[2])
        >>> print(f"{motion.first_passage(1)[0, 0]:.6f}")  # the chance of ruin, exp(-2 drift level / variance)
        0.367879
        """
        run, levels = self._run(method, METHODS, tol, maxiter, callback), as_array(level, "level", real=True)
        self._check_levels(levels, "level")
        regimes, size = self._regimes.killed(_as_discount(s)), self._size
        motion = regimes.motions[0]
        check_entries(levels.size * size, size, "the first-passage matrices")
        result, falls = np.zeros((levels.size, size, size), motion.exits.dtype), motion.falls()
        if falls.any() and levels.size:
            with threads_for(size):
                result[..., falls] = passage_matrices(regimes, levels.ravel(), run)
        return result.reshape(*levels.shape, size, size)

    def passage_time(self, level: float, phase: Any, until: float = 0.0) -> LevelTime:
        """The law of the time until the level first equals ``until``, from above or from below.

        On the way the level is reflected at zero and at the buffer, and thresholds change its regime. Any drift will
        do. If the level may never arrive, the time is infinite with that chance.

        Parameters
        ----------
        level : float
            The level at the start, between 0 and the buffer.
        phase : int, label or array_like
            The phase at the start: its index, its label in a labelled generator, or a probability for each phase. A
            dict of probabilities may leave out phases. An integer that is a label counts as that label.
        until : float, default 0
            The level to reach, between 0 and the buffer. If it equals ``level``, the time is zero.

        Returns
        -------
        LevelTime
            A distribution with `cdf`, `sf`, `pdf`, quantiles, moments and `if_reached`. A value whose estimated
            relative error passes 1e-6 comes with an `AccuracyWarning`.

        Raises
        ------
        InvalidInputError
            If a level lies outside the buffer, or ``phase`` names no phase and is no vector of probabilities.
        TooLargeError
            If the time has more than 4,096 atoms.

        Examples
        --------
        >>> from fluid import MMBM, FluidQueue
        >>> emptying = FluidQueue([[-1, 1], [1, -1]], rates=[1, -2]).passage_time(level=4, phase=1)
        >>> print(f"{emptying.mean():g} {emptying.cdf(2):.6f}")  # with the chance exp(-2) it falls straight down
        8 0.135335
        >>> overflow = MMBM([[0]], drift=[-1], variance=[2]).passage_time(level=0, phase=0, until=30)
        >>> print(f"{overflow.mean():.6e}")  # exp(30) - 31
        1.068647e+13
        """
        level, until = as_number(level, "level"), as_number(until, "until")
        self._check_levels(np.array(level), "level")
        self._check_levels(np.array(until), "until")
        start = as_start(phase, self._labels, self._size)
        return LevelTime(Law(None, 1.0) if level == until else Law(descent_of(self._regimes, level, start, until)))
