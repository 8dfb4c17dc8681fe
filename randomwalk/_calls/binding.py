"""A user's function as it is now, for calls that come later.

Python looks up a function's outer variables when it runs. Without this, every one of
``[chain.passage_time(lambda n: n >= k) for k in (5, 10)]`` would see the last k.
"""

import builtins
import dis
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache, partial
from types import CellType, CodeType, FunctionType, MethodType
from typing import Any

#: The most functions that are copied for one.
_MAX_COPIES = 200


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)


@lru_cache(maxsize=256)
def _names(code: CodeType) -> tuple[frozenset[str], frozenset[str]]:
    """The global names that some code reads, and the outer or global ones that it assigns."""
    steps = list(_instructions(code))
    kinds = ("LOAD_GLOBAL",), ("STORE_GLOBAL", "STORE_DEREF")
    read, assigned = (frozenset(step.argval for step in steps if step.opname in kind) for kind in kinds)
    return read, assigned


def _copied(function: FunctionType, copies: dict[int, Any]) -> FunctionType:
    """A copy with its own variables. It keeps sharing those that it assigns, or that have no value yet."""
    code, live, (read, assigned) = function.__code__, function.__globals__, _names(function.__code__)
    shared = read & assigned or any(name not in live and not hasattr(builtins, name) for name in read)
    cells, values = list(function.__closure__ or ()), {}
    for k, name in enumerate(code.co_freevars):
        with suppress(ValueError):
            if name not in assigned:
                values[k], cells[k] = cells[k].cell_contents, CellType()
    own = live if shared or assigned - {*code.co_freevars, *code.co_cellvars} else dict(live)
    copy = copies[id(function)] = FunctionType(code, own, function.__name__, function.__defaults__, tuple(cells))
    copy.__kwdefaults__, copy.__qualname__ = function.__kwdefaults__, function.__qualname__
    vars(copy).update(vars(function))
    for k, value in values.items():
        cells[k].cell_contents = _bound(value, copies)
    for name in read & live.keys() if own is not live else ():
        if getattr(live[name], "__globals__", None) is live:  # a helper, and no library's
            own[name] = _bound(live[name], copies)
    return copy


def _bound(function: Any, copies: dict[int, Any]) -> Any:
    if type(function) is partial:
        return partial(_bound(function.func, copies), *function.args, **function.keywords)
    if type(function) is MethodType:
        return MethodType(_bound(function.__func__, copies), function.__self__)
    if type(function) is not FunctionType or len(copies) >= _MAX_COPIES:
        return function
    return copies.get(id(function)) or _copied(function, copies)


def bound_now(function: Any) -> Any:
    """The function with its outer variables, and those of its helpers, fixed at their present values."""
    return _bound(function, {})


@lru_cache(maxsize=256)
def keys_written(code: CodeType) -> int:
    """The fewest keys of the dicts that a function writes out and returns, or 0 if it may return anything else.

    A return that a jump leads to, as at the end of a conditional, may be of anything.
    """
    steps = list(dis.get_instructions(code))
    ends = [(before, step) for before, step in zip(steps, steps[1:], strict=False) if step.opname.startswith("RETURN_")]
    return min(
        (before.argval if before.opname == "BUILD_MAP" and not end.is_jump_target else 0 for before, end in ends),
        default=0,
    )
