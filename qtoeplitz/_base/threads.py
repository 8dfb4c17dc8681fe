"""Keep BLAS threads from slowing each other down.

NumPy and SciPy each bring a thread pool, and a pool that has just worked spins on the cores that the
other needs. On thin or small matrices one thread is fastest; on large ones, NumPy's pool alone. The
setting belongs to the process, so the first caller to enter lowers it and the last to leave restores it.
"""

import itertools
import os
import threading
from contextlib import ContextDecorator
from functools import cache
from pathlib import Path
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()


class _Pool:
    """One OpenBLAS, set through its own C functions.

    From version 3.8 on, the setter of threadpoolctl obeys only the first thread to call it. Here any
    thread may be the first to enter or the last to leave, and the lock keeps them in order.
    """

    def __init__(self, library: Any) -> None:
        affixes = itertools.product(("", "scipy_"), ("", "64_", "_64"))
        found = (getattr(library.dynlib, f"{a}openblas_set_num_threads{b}", None) for a, b in affixes)
        self.set_threads = next(filter(None, found), library.set_num_threads)
        self.get_threads = library.get_num_threads
        #: Whether SciPy's wheel ships it for its own use. A BLAS that the two share is not.
        self.is_scipys = bool({"scipy", "scipy.libs"} & set(Path(library.filepath).resolve().parts[-3:-1]))
        self.users, self.saved = 0, 1


@cache
def _pools() -> list[_Pool]:
    """The pools of the kind that the wheels bring. Others have a setting for each thread, and are left alone."""
    found = ThreadpoolController().select(internal_api="openblas").lib_controllers
    return [_Pool(library) for library in found if library.threading_layer == "pthreads"]


class _OneThread(ContextDecorator):
    def __init__(self, *, scipy_only: bool) -> None:
        self._scipy_only = scipy_only

    def _chosen(self) -> list[_Pool]:
        return [pool for pool in _pools() if pool.is_scipys or not self._scipy_only]

    def __enter__(self) -> None:
        with _lock:
            for pool in self._chosen():
                if pool.users == 0:
                    pool.saved = pool.get_threads()
                    pool.set_threads(1)
                pool.users += 1

    def __exit__(self, *exception: object) -> None:
        with _lock:
            for pool in self._chosen():
                pool.users -= 1
                if pool.users == 0:
                    pool.set_threads(pool.saved)


single_thread = _OneThread(scipy_only=False)
numpy_threads = _OneThread(scipy_only=True)

if hasattr(os, "register_at_fork"):
    # A forked child must not inherit a lock that another thread of its parent holds.
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)
