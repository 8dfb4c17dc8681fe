"""Keep BLAS threads from slowing each other down.

NumPy and SciPy each bring a thread pool, and a pool that has just worked spins on the cores that the
other needs. On thin or small matrices one thread is fastest; on large ones, NumPy's pool alone. The
setting belongs to the process, so the first caller to enter lowers it and the last to leave restores it.
"""

import os
import threading
from contextlib import ContextDecorator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()


@dataclass
class _Pool:
    controller: Any
    #: Whether SciPy's wheel ships this BLAS for its own use. A BLAS that the two share is not.
    is_scipys: bool
    users: int = 0
    saved: int = 1


@cache
def _pools() -> list[_Pool]:
    found = ThreadpoolController().select(user_api="blas").lib_controllers
    return [_Pool(lib, bool({"scipy", "scipy.libs"} & set(Path(lib.filepath).resolve().parts[-3:-1]))) for lib in found]


class _OneThread(ContextDecorator):
    def __init__(self, *, scipy_only: bool) -> None:
        self._scipy_only = scipy_only

    def _chosen(self) -> list[_Pool]:
        return [pool for pool in _pools() if pool.is_scipys or not self._scipy_only]

    def __enter__(self) -> None:
        with _lock:
            for pool in self._chosen():
                if pool.users == 0:
                    pool.saved = pool.controller.num_threads
                    pool.controller.set_num_threads(1)
                pool.users += 1

    def __exit__(self, *exception: object) -> None:
        with _lock:
            for pool in self._chosen():
                pool.users -= 1
                if pool.users == 0:
                    pool.controller.set_num_threads(pool.saved)


single_thread = _OneThread(scipy_only=False)
numpy_threads = _OneThread(scipy_only=True)

if hasattr(os, "register_at_fork"):
    # A forked child must not inherit a lock that another thread of its parent holds.
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)
