"""Keep BLAS threads from slowing each other down.

NumPy and SciPy each bring a thread pool, and a pool that has just worked spins on the cores that the
other needs. On thin or small matrices one thread is fastest; on large ones, NumPy's pool alone. The
setting belongs to the process, so the first caller to enter lowers it and the last to leave restores it.

The setting is derived from who is inside, never counted up and down, so that a step which an interrupt
has cut short can be done again.
"""

import itertools
import os
import threading
import weakref
from collections.abc import Callable
from contextlib import ContextDecorator
from functools import cache, partial
from pathlib import Path
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

_lock = threading.RLock()
#: For each ``with`` under way, the weak reference that ends it if an interrupt skips its exit.
_watchers: dict[object, weakref.ref[Any]] = {}


class _Pool:
    """One OpenBLAS, set through its own C functions.

    From version 3.8 on, the setter of threadpoolctl obeys only the first thread to call it. Here any
    thread may be the first to enter or the last to leave, and the lock keeps them in order.
    """

    def __init__(self, library: Any) -> None:
        def function(name: str) -> Any:
            affixes = itertools.product(("", "scipy_"), ("", "64_", "_64"))
            found = (getattr(library.dynlib, f"{a}openblas_{name}{b}", None) for a, b in affixes)
            return next(filter(None, found), getattr(library, name))

        self.set_threads, self.get_threads = function("set_num_threads"), function("get_num_threads")
        #: Whether SciPy's wheel ships it for its own use. A BLAS that the two share is not.
        self.is_scipys = bool({"scipy", "scipy.libs"} & set(Path(library.filepath).resolve().parts[-3:-1]))
        #: The number of threads to go back to, or 0 while the pool is not held.
        self.saved = 0
        #: If other code set a thread limit while the pool was held: that limit, and the count that we had saved.
        self.overlap = 0, 0

    def hold(self) -> None:
        found, (limit, owed) = self.get_threads(), self.overlap
        # A limit that began while we held the pool saved our 1 as the original count, and restored it on ending. The
        # true original is the one that we recorded.
        self.saved = owed if limit and found == 1 else found
        if found != limit:
            self.overlap = 0, 0
        self.set_threads(1)

    def release(self) -> None:
        found = self.get_threads()
        if found == 1:
            self.set_threads(self.saved)
        elif found <= self.saved:  # keep a limit set by other code; a count above ours means that its limit has ended
            self.overlap = found, self.saved
        self.saved = 0


@cache
def _pools() -> list[_Pool]:
    """The pools of the kind that the wheels bring. Others have a setting for each thread, and are left alone."""
    found = ThreadpoolController().select(internal_api="openblas").lib_controllers
    return [_Pool(library) for library in found if library.threading_layer == "pthreads"]


class _OneThread(ContextDecorator):
    """A context, or a decorator, inside which some pools are held to one thread."""

    def __init__(self) -> None:
        #: How deeply each thread is inside. Only the outermost entry and exit touch the pools.
        self.depths: dict[int, int] = {}

    def __enter__(self) -> None:
        thread = threading.get_ident()
        depth = self.depths[thread] = self.depths.get(thread, 0) + 1
        if depth == 1:
            _settle()

    @property
    def __exit__(self) -> Callable[..., None]:
        # An interrupt that arrives during a matrix product is raised at the start of the next Python function,
        # which may be this exit, before any ``try`` in it. But ``with`` fetches its exit before it enters,
        # and drops it however it ends, so a weak reference to the exit sees every end.
        thread, key = threading.get_ident(), object()
        leave = partial(self._leave, key, thread)
        _watchers[key] = weakref.ref(leave, partial(self._unwind, key, thread, self.depths.get(thread, 0)))
        return leave

    def _leave(self, key: object, thread: int, *exception: object) -> None:
        self._unwind(key, thread, self.depths.get(thread, 0) - 1)

    def _unwind(self, key: object, thread: int, depth: int, watcher: object = None) -> None:
        if depth > 0 and thread in self.depths:
            self.depths[thread] = depth
        else:
            self.depths.pop(thread, None)
            _settle()
        _watchers.pop(key, None)


single_thread = _OneThread()
#: This one holds only SciPy's pool.
numpy_threads = _OneThread()


def _settle() -> None:
    """Hold the pools that someone needs held, and release the others."""
    # From Python 3.14 on, ``with`` keeps a lock if an interrupt comes just as that is acquired.
    try:
        _lock.acquire()
        for pool in _pools():
            if single_thread.depths or (pool.is_scipys and numpy_threads.depths):
                if not pool.saved:
                    pool.hold()
            elif pool.saved:
                pool.release()
    finally:
        try:  # noqa: SIM105  (``suppress`` would give an interrupt its chance before the release)
            _lock.release()
        except RuntimeError:  # the interrupt came while waiting for it
            pass


def _start_child() -> None:
    """Release the pools in a forked child. The computations that hold them go on only in the parent."""
    _lock.release()
    for record in (_watchers, single_thread.depths, numpy_threads.depths):
        record.clear()
    if _pools.cache_info().currsize:
        _settle()


if hasattr(os, "register_at_fork"):
    # A forked child must not inherit a lock that another thread of its parent holds.
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_start_child)
