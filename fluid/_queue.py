"""Markov-modulated fluid queues."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qtoeplitz import NotApplicableError
from qtoeplitz._base import Array
from qtoeplitz._inputs import Phases, check_choice
from qtoeplitz._resources import Callback
from qtoeplitz.finite import QBD
from qtoeplitz.finite._classes import closed_classes
from qtoeplitz.finite._convergence import options
from qtoeplitz.finite._dense import off_diagonal, threads_for
from qtoeplitz.finite._riccati import QBD_KINDS, RETURN_METHODS, conservative_blocks

from ._kernels import ReturnProbabilities, embed, return_probabilities
from ._model import Motion, as_edges, as_regimes, censor_zero_rates
from ._process import LevelProcess, as_buffer


@dataclass(frozen=True, eq=False, init=False, repr=False)
class FluidQueue(LevelProcess):
    """A level that changes at ``rates[i]`` while a Markov chain is in phase i, kept in [0, ``buffer``].

    The phases may come in any order, and rates may be zero. Labelled input is put in the order of the generator's rows.

    On a threshold the generator below it applies. The level there falls if its rate below is negative, otherwise rises
    if its rate above is positive, and otherwise stays.

    Parameters
    ----------
    generator : array_like or pandas.DataFrame
        The generator of the phase, with one closed class. Its diagonal is checked, then taken as exactly minus the sum
        of the rest of its row. With thresholds it may be a list with one for each regime, and only the whole queue
        needs to have one closed class.
    rates : array_like, dict or pandas.Series
        The net rate of change of the level in each phase, as a vector or a diagonal matrix. With thresholds it has a
        row for each regime.
    buffer : float, default inf
        The upper barrier.
    row_tol : float, optional
        For a rounded table: the share of a row's total rate by which its sum may be off.
    thresholds : array_like, optional
        Increasing levels, strictly between 0 and the buffer, that part the levels into regimes.

    Attributes
    ----------
    generator, rates, buffer
        The checked input, with the arrays read-only.

    Raises
    ------
    InvalidInputError
        If a shape does not fit, a row of the generator has a negative rate or the wrong sum, the phases have several
        closed classes, or the buffer or a threshold is out of range.
    TooLargeError
        If there are more than 4,096 phases or 10,000 thresholds.

    Examples
    --------
    >>> from fluid import FluidQueue
    >>> queue = FluidQueue([[-1, 1], [1, -1]], rates=[1, -2])  # P(level > x) = 0.75 exp(-x / 2)
    >>> print(f"{queue.mean_drift:g} {queue.stationary().mean():g}")
    -0.5 1.5
    >>> capped = FluidQueue([[-1, 1], [1, -1]], rates=[[1, -1], [-1, -2]], thresholds=[3])
    >>> print(capped.stationary().mass_at_thresholds)
    [[0.125 0.   ]]
    """

    generator: Array
    rates: Array
    buffer: float

    def __init__(
        self,
        generator: Any,
        rates: Any,
        buffer: float = np.inf,
        row_tol: float | None = None,
        *,
        thresholds: Any = None,
    ) -> None:
        labels = Phases()
        if thresholds is None:
            self._set_chain(generator, buffer, row_tol, labels, rates=rates)
            return
        edges = as_edges(thresholds, as_buffer(buffer))
        generator, rates = as_regimes(generator, rates, len(edges) - 1, row_tol, labels)
        if len(edges) == 2:
            self._set_chain(generator.reshape(generator.shape[-2:]), buffer, None, labels, rates=rates[0])
            return
        classes = [closed_classes(off_diagonal(each)) for each in generator.reshape(-1, *generator.shape[-2:])]
        classes *= len(rates) // len(classes)
        self._set(generator=generator, rates=rates, buffer=float(edges[-1]), _edges=edges, _classes=classes)
        self._set(_labels=labels)

    @property
    def thresholds(self) -> Array:
        """The levels at which the regime changes, as an array that is empty if there are none.

        Examples
        --------
        >>> from fluid import FluidQueue
        >>> print(FluidQueue([[-1, 1], [1, -1]], rates=[[1, -1], [-1, -2]], thresholds=[3]).thresholds)
        [3.]
        """
        return self._edges[1:-1]

    def _dynamics(self) -> tuple[Array, Array]:
        return self.rates, np.zeros(self.rates.shape)

    def _only_motion(self, name: str) -> Motion:
        if len(self.thresholds):
            raise NotApplicableError(
                f"{name} has no meaning with thresholds, since returns then depend on the level; call it on the "
                "FluidQueue of one regime, or use first_passage or passage_time"
            )
        return self._motion

    def return_probabilities(
        self,
        *,
        method: str = "adda",
        alpha: float | None = None,
        beta: float | None = None,
        extrapolate: bool = True,
        tol: float | None = None,
        maxiter: int | None = None,
        callback: Callback | None = None,
    ) -> ReturnProbabilities:
        """The first-return matrix Ψ, with Ψ̂, K and U, for any drift. The buffer plays no part in them.

        Parameters
        ----------
        method : str, default "adda"
            ``"adda"``, ``"sda"``, ``"sda-ss"`` and ``"cr"`` are accurate in every entry. ``"lr"``,
            ``"newton"``, ``"fixed-point"``, ``"shifted-adda"`` and ``"shifted-sda"`` are accurate in norm.
            ``"cr"`` and ``"lr"`` solve the two-rate QBD.
        alpha, beta : float, optional
            The steps of doubling's start, and of that QBD. α may be at most the least |rate / T_ii| of a
            falling phase and β that of a rising one; not both zero.
        extrapolate : bool, default True
            Whether doubling may end by adding all its remaining steps at once, which makes it converge
            quadratically at zero drift.
        tol : float, optional
            The relative tolerance of the iteration, 1e-14 by default.
        maxiter : int, optional
            The cap on the iterations.
        callback : callable, optional
            Receives a `Progress` after each iteration, with the current Ψ.

        Returns
        -------
        ReturnProbabilities
            The four matrices, and the phases of their rows and columns.

        Raises
        ------
        InvalidInputError
            If ``method`` is unknown, or ``alpha`` or ``beta`` is out of range.
        NotApplicableError
            If the queue has thresholds.
        ConvergenceError
            If the iteration misses ``tol`` within ``maxiter`` steps.

        Examples
        --------
        >>> from fluid import FluidQueue
        >>> print(FluidQueue([[-1, 1], [1, -1]], rates=[4, -1]).return_probabilities().psi)  # the ratio of the speeds
        [[0.25]]
        """
        check_choice(method, "method", RETURN_METHODS)
        run = options(method, tol, maxiter, callback)
        with threads_for(self._size // 2):
            return return_probabilities(self._only_motion("return_probabilities"), run, alpha, beta, extrapolate)

    def as_qbd(self, kind: str, *, alpha: float | None = None, beta: float | None = None) -> QBD:
        """A discrete-time QBD with the queue's first returns, on its rising and then its falling phases.

        Parameters
        ----------
        kind : str
            For ``"two-rate"``, which uniformises at the rates 1/α and 1/β, G is [[0, Ψ], [0, W]] with
            W = (I + αU)(I - βU)⁻¹. ``"ramaswami"`` is the case α = 0 and ``"soares-latouche"`` the case
            β = 0. ``"mid-level"`` has the blocks of ADDA's start; its G is [[0, ΨW], [0, W]], and Ψ is the
            top right block of its U.
        alpha, beta : float, optional
            The steps α and β, as for `return_probabilities`.

        Returns
        -------
        qtoeplitz.finite.QBD
            The process, in discrete time.

        Raises
        ------
        InvalidInputError
            If ``kind`` is unknown, or a step is out of range or does not suit that kind.
        NotApplicableError
            If the queue has thresholds.

        Examples
        --------
        >>> from fluid import FluidQueue
        >>> qbd = FluidQueue([[-1, 1], [1, -1]], rates=[4, -1]).as_qbd("ramaswami")
        >>> print(f"{qbd.solve().G[0, 1]:g}")  # psi, the ratio of the speeds
        0.25
        """
        check_choice(kind, "kind", QBD_KINDS)
        fluid = embed(censor_zero_rates(self._only_motion("as_qbd")).motion).fluid
        return QBD(*conservative_blocks(fluid, kind, alpha, beta), time="discrete")
