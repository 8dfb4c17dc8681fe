"""Markov-modulated fluid queues."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qtoeplitz._base import Array, Callback, check_choice
from qtoeplitz.finite import QBD
from qtoeplitz.finite._elimination import threads_for
from qtoeplitz.finite._riccati import QBD_KINDS, RETURN_METHODS, conservative_blocks
from qtoeplitz.finite._squaring import options

from ._embedding import embed
from ._model import Model
from ._motion import censor_still
from ._returns import ReturnProbabilities, return_probabilities


@dataclass(frozen=True, eq=False, init=False, repr=False)
class FluidQueue(Model):
    """A level that changes at ``rates[i]`` while a Markov chain is in phase i, kept in [0, ``buffer``].

    The phases may come in any order, and rates may be zero. The ``generator`` must have one closed
    class. Its diagonal is checked, then taken as exactly minus the sum of the rest of its row.
    ``row_tol`` accepts a printed table whose row sums are off by that share of the row's total rate.
    ``rates`` may be a diagonal matrix. Labelled input is put in the order of the generator's rows.
    """

    generator: Array
    rates: Array
    buffer: float

    def __init__(self, generator: Any, rates: Any, buffer: float = np.inf, row_tol: float | None = None) -> None:
        self._set_chain(generator, buffer, row_tol, rates=rates)

    def _dynamics(self) -> tuple[Array, Array]:
        return self.rates, np.zeros(len(self.rates))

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
        method
            ``"adda"``, ``"sda"``, ``"sda-ss"`` and ``"cr"`` are accurate in every entry. ``"lr"``,
            ``"newton"``, ``"fixed-point"``, ``"shifted-adda"`` and ``"shifted-sda"`` are accurate in norm.
            ``"cr"`` and ``"lr"`` solve the two-rate QBD.
        alpha, beta
            The steps of doubling's start, and of that QBD. α may be at most the least |rate / T_ii| of a
            falling phase and β that of a rising one; not both zero.
        extrapolate
            Whether doubling may end by adding all its remaining steps at once, which makes it converge
            quadratically at zero drift.
        tol, maxiter, callback
            The relative tolerance (1e-14), the cap on the iterations, and a function that receives
            a `Progress` with the current Ψ after each.
        """
        check_choice(method, "method", RETURN_METHODS)
        run = options(method, tol, maxiter, callback)
        with threads_for(len(self.rates) // 2):
            return return_probabilities(self._motion, run, alpha, beta, extrapolate)

    def as_qbd(self, kind: str, *, alpha: float | None = None, beta: float | None = None) -> QBD:
        """A discrete-time QBD with the queue's first returns, on its rising and then its falling phases.

        For ``"two-rate"``, which uniformises at the rates 1/α and 1/β, G is [[0, Ψ], [0, W]] with
        W = (I + αU)(I - βU)⁻¹. ``"ramaswami"`` is the case α = 0 and ``"soares-latouche"`` the case
        β = 0. ``"mid-level"`` has the blocks of ADDA's start; its G is [[0, ΨW], [0, W]], and Ψ is the
        top right block of its U.
        """
        check_choice(kind, "kind", QBD_KINDS)
        fluid = embed(censor_still(self._motion).motion).fluid
        return QBD(*conservative_blocks(fluid, kind, alpha, beta), time="discrete")
