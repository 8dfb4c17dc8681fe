"""The clocks that a function can get at. They must be known before it is called, however far out it uses them."""

import gc
import itertools
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .clock import Clock

#: The search looks at so many objects, the nearest first, and at so many entries of each.
_OBJECTS, _ENTRIES = 5000, 1000
_ATOMS = frozenset((int, float, bool, str, bytes, complex, type(None), np.float64, np.int64))
_LIBRARIES = sys.stdlib_module_names | {"numpy", "scipy", "pandas", "sympy", "qtoeplitz", "randomwalk", "fluid"}


def _is_users(x: Any) -> bool:
    return str(getattr(x, "__module__", "")).partition(".")[0] not in _LIBRARIES


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if type(inner) is CodeType:
            yield from _names(inner)


def _variables(function: FunctionType) -> Iterator[tuple[str, Any]]:
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it has no value yet
            yield name, cell.cell_contents
    yield from [*(function.__kwdefaults__ or {}).items(), ("", function.__defaults__)]
    names, spaces = [*dict.fromkeys(_names(function.__code__))] * _is_users(function), [function.__globals__]
    for space in itertools.islice(spaces, _ENTRIES):
        for name in filter(space.__contains__, names):
            if type(space[name]) is not ModuleType:
                yield name, space[name]
            elif name not in _LIBRARIES and not any(vars(space[name]) is seen for seen in spaces):
                spaces.append(vars(space[name]))


def _parts(name: str, x: Any) -> Iterable[tuple[str, Any]]:
    """What an object holds, with a name for each."""
    kind = type(x)
    if kind is FunctionType:
        return _variables(x)
    if issubclass(kind, dict):
        return ((key if type(key) is str else f"{name}[{key!a:.20}]", value) for key, value in dict.items(x))
    if issubclass(kind, list | tuple) or (kind is np.ndarray and x.dtype == object):
        return ((f"{name}[{k}]", value) for k, value in enumerate(x) if type(value) not in _ATOMS or k >= _ENTRIES)
    if issubclass(kind, type):
        return [*vars(x).items(), ("", x.__bases__)] if _is_users(x) else ()
    if kind is ModuleType or kind.__module__.startswith(("randomwalk.", "scipy.")):
        return ()
    own = vars(x).items() if _is_users(kind) and hasattr(x, "__dict__") else ()
    return [*own, *((name, part) for part in gc.get_referents(x)[:_ENTRIES])]


def clocks_in(root: Any) -> dict[Clock, str]:
    """The clocks in the variables of a function, or in a container, each with the name that it has there."""
    queue, seen, found = [("", root)], {id(root)}, dict[Clock, str]()
    for name, x in itertools.islice(queue, _OBJECTS):
        if type(x) is Clock:
            found.setdefault(x, name)
            continue
        for part in itertools.islice(_parts(name, x), _ENTRIES):
            if type(part[1]) not in _ATOMS and id(part[1]) not in seen:
                seen.add(id(part[1]))
                queue.append(part)
    return found
