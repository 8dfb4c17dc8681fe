"""An iteration that stops short advises only the options that its caller has."""

import inspect

import numpy as np
import pytest

from fluid import MMBM, FluidQueue
from qtoeplitz import QT, ConvergenceError, eig, logm, solve_quadratic, solve_stein
from qtoeplitz._resources import Iteration, roots
from qtoeplitz.finite import GM1, MG1, QBD
from qtoeplitz.finite._qbd import solve_tail
from qtoeplitz.finite._skipfree import tail_of_long_falls

BLOCKS = np.array([[[3.0, 0], [0, 2]], [[-5, 1], [1, -4]], [[1, 0], [0, 1]]])
FLIP = [[-1, 1], [1, -1]]
QUEUE = FluidQueue(FLIP, [1, -2], 3)


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (solve_quadratic, BLOCKS),
        (QBD(*BLOCKS).solve, ()),
        (QBD(*BLOCKS).stationary, ()),
        (MG1(BLOCKS).solve, ()),
        (MG1(BLOCKS).stationary, ()),
        (GM1(BLOCKS[::-1]).stationary, ()),
        (MMBM(FLIP, [1, -2], [1, 1]).stationary, ()),
        (logm, [QT({0: 3, 1: 2})]),
        (logm, [QT({0: 1, 1: 2}, shape=(3, 3))]),
        (solve_stein, [QT({0: 0.5})] * 3),
        (solve_tail, [*BLOCKS, np.zeros(2)]),
        (tail_of_long_falls, [BLOCKS, 1, np.zeros(2)]),
        (lambda: QUEUE.stationary().decay_rate, ()),
    ],
)
def test_the_advice_names_the_options_of_the_caller(function, arguments, monkeypatch):
    steps = Iteration.__iter__

    def no_steps(run):
        run.maxiter = 0
        return steps(run)

    monkeypatch.setattr(Iteration, "__iter__", no_steps)
    with pytest.raises(ConvergenceError, match="stopped after") as caught:
        function(*arguments)
    advice, options = str(caught.value).partition(";")[2], {"maxiter", "tol", "method"}
    assert {name for name in options if name in advice} == options & set(inspect.signature(function).parameters)


def test_a_root_that_has_not_converged_is_refused(monkeypatch):
    operator = QT({-1: 1, 1: 1}, [[2]])
    assert eig(operator)[0] == pytest.approx([2.5], rel=1e-14)
    monkeypatch.setattr(roots, "_MAX_STEPS", 2)
    for call in (lambda: eig(operator), lambda: operator.norm(2)):
        with pytest.raises(ConvergenceError, match="Brent"):
            call()
