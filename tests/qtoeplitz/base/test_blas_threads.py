"""OpenBLAS gets its threads back, however a computation ends."""

import itertools
import os
import sys
import threading
from contextlib import contextmanager

import pytest
from threadpoolctl import threadpool_limits

from qtoeplitz import QT, solve_quadratic
from qtoeplitz._resources import numpy_threads, single_thread, threads

pytestmark = pytest.mark.skipif(not threads._pools(), reason="no OpenBLAS with a pool of threads")
A = QT({-1: 1, 0: 4, 1: 1})


def counts():
    return {pool.get_threads() for pool in threads._pools()}


@pytest.fixture(autouse=True)
def three_threads():
    with threadpool_limits(3):
        assert counts() == {3}
        yield
    for pool in threads._pools():
        pool.overlap = 0, 0


@contextmanager
def a_solve_in_another_thread():
    inside, done = threading.Event(), threading.Event()

    def pause(step):
        inside.set()
        done.wait(60)

    blocks = QT({0: 2}), QT({0: -3}), QT({0: 1})
    thread = threading.Thread(target=solve_quadratic, args=blocks, kwargs={"callback": pause})
    thread.start()
    try:
        assert inside.wait(60) and counts() == {1}
        yield
    finally:
        done.set()
        thread.join()


def nested():
    with numpy_threads, single_thread:
        return A @ [1.0]


def interrupt_at(moment):
    """A profiler that raises where Python looks for signals: as a function starts, and as a C function returns."""
    clock = itertools.count()

    def profiler(frame, event, argument):
        if event in ("call", "c_return") and frame.f_code.co_filename == threads.__file__ and next(clock) == moment:
            raise KeyboardInterrupt

    return profiler


@pytest.mark.parametrize("action", [lambda: A @ [1.0], nested])
def test_an_interrupt_at_any_moment_restores_the_threads(action):
    for moment in range(1000):
        sys.setprofile(interrupt_at(moment))
        try:
            action()
        except KeyboardInterrupt:
            assert counts() == {3}  # while the traceback is still held
        else:
            break
        finally:
            sys.setprofile(None)
        with single_thread:
            assert counts() == {1}
        assert counts() == {3}
    assert 10 < moment < 999 and not threads._watchers


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_child_forked_during_a_solve_has_its_threads():
    with a_solve_in_another_thread():
        if (child := os.fork()) == 0:
            try:
                before = counts()
                A @ [1.0]
                os._exit(0 if before == counts() == {3} else 1)
            finally:
                os._exit(2)
        assert os.waitpid(child, 0)[1] == 0 and counts() == {1}
    assert counts() == {3}


@pytest.mark.parametrize("limit", [1, 2])
def test_a_limit_that_ends_during_a_solve(limit):
    limiter = threadpool_limits(limit)
    with a_solve_in_another_thread():
        limiter.restore_original_limits()
    assert counts() == {3}
    with threadpool_limits(1):
        A @ [1.0]
        assert counts() == {1}


def test_a_limit_that_begins_during_a_solve():
    with a_solve_in_another_thread():
        limiter = threadpool_limits(2)
    A @ [1.0]
    assert counts() == {2}
    limiter.restore_original_limits()
    A @ [1.0]
    assert counts() == {3}
