"""Run a function in a fresh process, with limits on its time and memory."""

import multiprocessing
import resource
import time
import warnings
from typing import Any, NamedTuple


class Run(NamedTuple):
    """A function's result, its CPU seconds and the process's peak memory; or else why it failed."""

    result: Any = None
    seconds: float = float("inf")
    megabytes: float = float("nan")
    warned: bool = False
    failure: str = ""


def _child(pipe, gigabytes, function, arguments):
    hard = resource.getrlimit(resource.RLIMIT_AS)[1]
    limit = int(gigabytes * 1e9)
    resource.setrlimit(resource.RLIMIT_AS, (limit if hard == resource.RLIM_INFINITY else min(limit, hard), hard))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start, result, failure = time.process_time(), None, ""
        try:
            result = function(*arguments)
        except Exception as error:
            failure = f"{type(error).__name__} after {time.process_time() - start:.1f} s: {error}"
        seconds = float("inf") if failure else time.process_time() - start
    pipe.send(Run(result, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, bool(caught), failure))


def isolated(function, *arguments, patience, gigabytes):
    """Time one call. The function's module is imported before the clock starts; ``patience`` is in wall seconds."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(theirs, gigabytes, function, arguments))
    process.start()
    theirs.close()
    try:
        return ours.recv() if ours.poll(patience) else Run(failure=f"stopped at {patience:g} s")
    except EOFError:
        return Run(failure="crashed")
    finally:
        process.kill()
        process.join()
