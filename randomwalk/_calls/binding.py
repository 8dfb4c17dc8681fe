"""A user's function as it is now, for calls that come later.

Python looks up a function's outer variables when it runs. Without this, every one of
``[chain.passage_time(lambda n: n >= k) for k in (5, 10)]`` would see the last k.
"""

import builtins
import copy
import dataclasses
import dis
import inspect
import pickle
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from types import CellType, CodeType, FunctionType, MethodType, SimpleNamespace
from typing import Any

import numpy as np

#: The most functions that are copied for one.
_MAX_COPIES = 200
_CONTAINERS = list, dict, set, np.ndarray


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)


@lru_cache(maxsize=256)
def _names(code: CodeType) -> tuple[frozenset[str], ...]:
    """The global names that some code reads, those that it assigns, and the outer ones that it assigns."""
    steps, kinds = list(_instructions(code)), ("LOAD_GLOBAL", "STORE_GLOBAL", "STORE_DEREF")
    return tuple(frozenset(step.argval for step in steps if step.opname == kind) for kind in kinds)


class _Binder:
    """Copies functions with their variables. The globals of ``home`` are noted in ``outer``, or taken from there."""

    def __init__(self, home: object, outer: dict[str, Any], freeze: bool) -> None:
        self.home, self.outer, self.freeze, self.copies = home, outer, freeze, dict[int, Any]()

    def bound(self, x: Any, is_called: bool = False) -> Any:
        if id(x) in self.copies or len(self.copies) >= _MAX_COPIES:
            return self.copies.get(id(x), x)
        if type(x) is FunctionType:
            return self._function(x)
        if type(x) is partial:
            given = {name: self.bound(value) for name, value in x.keywords.items()}
            return partial(self.bound(x.func, True), *map(self.bound, x.args), **given)
        if type(x) is MethodType:
            return MethodType(self.bound(x.__func__), self._frozen(x.__self__) if self.freeze else x.__self__)
        if self.freeze and (type(x) in _CONTAINERS or (hasattr(x, "__dict__") and (is_called or _is_record(x)))):
            x = self._frozen(x)
        method = inspect.getattr_static(type(x), "__call__", None) if is_called else None
        return MethodType(self.bound(method), x) if type(method) is FunctionType and not isinstance(x, type) else x

    def _frozen(self, x: Any) -> Any:
        """A copy of an object, and of the containers that are its attributes."""
        with suppress(Exception):
            if (own := copy.copy(x)) is not x:
                self.copies[id(x)] = own
                getattr(own, "__dict__", {}).update({k: self.bound(v) for k, v in getattr(x, "__dict__", {}).items()})
                return own
        return x

    def _function(self, function: FunctionType) -> FunctionType:
        """A copy with its own variables. It keeps sharing those that it assigns, or that have no value yet."""
        code, live, (read, stored, assigned) = function.__code__, function.__globals__, _names(function.__code__)
        outer = self.outer if live is self.home else {}
        shared = stored or any(name not in live and name not in outer and not hasattr(builtins, name) for name in read)
        cells, values = list(function.__closure__ or ()), {}
        for k, name in enumerate(code.co_freevars):
            with suppress(ValueError):
                if name not in assigned:
                    values[k], cells[k] = cells[k].cell_contents, CellType()
        own = live if shared else dict(live)
        new = self.copies[id(function)] = FunctionType(
            code, own, function.__name__, function.__defaults__, tuple(cells)
        )
        new.__kwdefaults__, new.__qualname__ = function.__kwdefaults__, function.__qualname__
        vars(new).update(vars(function))
        for k, value in values.items():
            cells[k].cell_contents = self.bound(value)
        for name in () if shared else read & (live.keys() | outer.keys()):
            value = outer.setdefault(name, live.get(name))
            own[name] = self.bound(value) if getattr(value, "__globals__", live) is live else value  # no library's
        return new


def _is_record(x: Any) -> bool:
    """Whether an object holds settings, and equals its copies. Any other may be a label, known by its identity."""
    return isinstance(x, SimpleNamespace) or (dataclasses.is_dataclass(x) and type(x).__eq__ is not object.__eq__)


def bound_now(function: Any, outer: dict[str, Any] | None = None, freeze: bool = False) -> Any:
    """The function with its outer variables, and those of its helpers, fixed at their present values.

    The globals of its module are taken from ``outer`` if they are there, and else added to it. With ``freeze`` the
    lists, dicts and objects that it holds are copied too.
    """
    inner = getattr(function, "func", function)
    home = getattr(inner, "__globals__", None) or getattr(type(inner).__call__, "__globals__", None)
    return _Binder(home, {} if outer is None else outer, freeze).bound(function, True)


def bound_values(values: Any) -> Any:
    """Some parameters as they are now: their lists, dicts and arrays are copied."""
    if not isinstance(values, Mapping):
        return values
    return {name: copy.copy(x) if type(x) in _CONTAINERS else x for name, x in values.items()}


def outer_values(outer: dict[str, Any]) -> dict[str, Any]:
    """Those of some globals that can go to another process, and that are not known by their identity alone."""
    kept = {}
    for name, value in outer.items():
        with suppress(Exception):
            if type(value).__eq__ is not object.__eq__ or callable(value):
                pickle.dumps(value)
                kept[name] = value
    return kept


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
