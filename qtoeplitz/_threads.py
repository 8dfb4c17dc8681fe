"""Keep BLAS on one thread while it works on thin or small matrices.

NumPy and SciPy each bring a thread pool, and on such matrices the two spend more time waiting for
each other than computing. The setting belongs to the process, so the first caller to enter lowers
it and the last to leave restores it.
"""

import os
import threading
from contextlib import ContextDecorator
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController


class _SingleThread(ContextDecorator):
    def __init__(self) -> None:
        self._pools: list[Any] | None = None
        self._saved: list[int] = []
        self.reset()

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._users = 0

    def __enter__(self) -> None:
        with self._lock:
            if self._pools is None:
                self._pools = ThreadpoolController().select(user_api="blas").lib_controllers
            if self._users == 0:
                self._saved = [pool.num_threads for pool in self._pools]
                for pool in self._pools:
                    pool.set_num_threads(1)
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users = max(self._users - 1, 0)
            if self._users == 0:
                for pool, threads in zip(self._pools or (), self._saved, strict=True):
                    pool.set_num_threads(threads)


single_thread = _SingleThread()

if hasattr(os, "register_at_fork"):
    # A forked child must not inherit a lock that another thread of its parent holds.
    os.register_at_fork(after_in_child=single_thread.reset)
