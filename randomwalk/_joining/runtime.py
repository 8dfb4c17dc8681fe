"""What a rewritten function calls at its branches.

States join again only if a branch has changed nothing that is read later. That is seen by comparing the variables, and
all that they hold, before and after. Otherwise the batch splits there, as it would without the rewriting.
"""

import enum
import numbers
import operator
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import BuiltinFunctionType, CellType, FunctionType, MethodType, ModuleType, NoneType
from typing import Any

import numpy as np

from .._tracing import Batch, Call, by_values, merged
from .rewriting import rewritten
from .source import FILENAME

#: An expression is evaluated for at most so many groups of states. Variables may hold so many objects.
_MAX_GROUPS, _MAX_HELD = 64, 2000
_PLAIN = frozenset((Batch, int, float, bool, str, NoneType, np.float64, np.int64, range))
_FIXED = numbers.Number, np.generic, enum.Enum, type, ModuleType, np.ufunc, frozenset, bytes


def _is_foreign(function: Any) -> bool:
    """Whether a function of numbers is known to need plain ones."""
    if isinstance(function, BuiltinFunctionType) and isinstance(function.__self__, dict):
        return function.__name__ == "get"
    is_library = str(getattr(function, "__module__", "")).partition(".")[0] in ("math", "scipy")
    return is_library or hasattr(function, "cache_info") or any(function is own for own in (int, float, round))


class Joiner:
    """The branches of one call."""

    def __init__(self, call: Call) -> None:
        self.call, self.has_rewritten = call, False
        #: The ids of outer variables, and of arguments that were bound beforehand. Those must not change anyway.
        self._given: set[int] = set()

    def joined(self, function: Any, is_outermost: bool = False) -> Any:
        """The rewritten function, or else the function itself."""
        if type(function) is partial:
            self._given.update(map(id, (*function.args, *function.keywords.values()) if is_outermost else ()))
            return partial(self.joined(function.func, is_outermost), *function.args, **function.keywords)
        if type(function) is MethodType:
            self._given.update([id(function.__self__)] * is_outermost)
            return MethodType(self.joined(function.__func__, is_outermost), function.__self__)
        if type(function) is FunctionType:
            with suppress(Exception):  # its file may hold anything by now
                if code := rewritten(function.__code__, function.__code__.co_filename):
                    cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
                    closure = tuple(cells[name] if name in cells else CellType(self) for name in code.co_freevars)
                    own = FunctionType(code, function.__globals__, None, function.__defaults__, closure)
                    own.__kwdefaults__ = function.__kwdefaults__
                    self._given.update(map(id, (*_cells(function), *(own.__kwdefaults__ or {}).values())))
                    self.has_rewritten = True
                    return own
        return function

    def _contents(self, names: tuple[str, ...]) -> list[Any] | None:
        """Some variables of the rewritten function, and all that they hold. None if that cannot be seen."""
        held: list[Any] = list(map(sys._getframe(2).f_locals.get, names))
        for x in held:
            if (kind := type(x)) in _PLAIN or id(x) in self._given:
                continue
            if kind is tuple:
                held += () if {*map(type, x)} <= _PLAIN else x
            elif issubclass(kind, list | tuple | set):
                held += (*x, kind)
            elif issubclass(kind, dict):
                held += (*x, *x.values(), kind)
            elif kind is np.ndarray:
                held += x.flat if x.dtype.kind == "O" else (x.tobytes(),)
            elif kind is FunctionType:  # only one that was made in this call can set its variables
                held += _cells(x) if x.__code__.co_filename == FILENAME else ()
            elif kind is MethodType or kind is BuiltinFunctionType:
                held.append(x.__self__)
            elif issubclass(kind, _FIXED):
                continue
            elif hasattr(x, "__dict__") and not hasattr(x, "__iter__") and kind is not partial:
                held += vars(x).values()
            else:
                return None
            if len(held) > _MAX_HELD:
                return None
        return held

    def sides(self, test: Any, watched: tuple[str, ...]) -> Iterator[bool]:
        """Each outcome of a test, while the states that have it are the live ones."""
        call, live = self.call, self.call.live
        holds = call.on_live(test.values) != 0 if type(test) is Batch else None
        if holds is None or not holds.any() or holds.all() or (before := self._contents(watched)) is None:
            yield bool(test)
            return
        call.live, others = live[holds], live[~holds]
        yield True
        if _same(before, self._contents(watched)):
            call.live, others = others, call.live
            yield False
            if _same(before, self._contents(watched)):
                whole = len(call.live) + len(others) == len(live)
                call.live = live if whole else np.sort(np.append(call.live, others))
                return
        call.postponed.append(others)

    def each(self, expression: Callable[[], Any], watched: tuple[str, ...]) -> Any:
        """The value of an expression, which is evaluated again for each group of states that it leaves behind."""
        call, live, before = self.call, self.call.live, self._contents(watched)
        postponed, single = len(call.postponed), len(call.single)
        values, groups = [expression()], [call.live]
        if len(call.live) == len(live) or not _can_merge(values[0]) or not _same(before, self._contents(watched)):
            return values[0]
        for _ in range(_MAX_GROUPS):
            call.postponed += filter(len, call.single[single:])
            del call.single[single:]
            if len(call.postponed) == postponed:
                break
            call.live = call.postponed.pop()
            values.append(expression())
            groups.append(call.live)
            if not _same(before, self._contents(watched)):
                break
        else:
            call.single += call.postponed[postponed:]
            del call.postponed[postponed:]
        if _same(before, self._contents(watched)) and (value := merged(call, values, groups)) is not NotImplemented:
            call.live = live if sum(map(len, groups)) == len(live) else np.sort(np.concatenate(groups))
            return value
        call.postponed += groups[:-1]
        return values[-1]

    def apply(self, function: Any, *arguments: Any) -> Any:
        """A call, which need not split the batch if its arguments are numbers."""
        if Batch in (kinds := {*map(type, arguments)}) and kinds <= {Batch, int, float, bool, np.float64, np.int64}:
            if (function is min or function is max) and len(arguments) == 2:
                return self._selected((operator.lt if function is min else operator.gt)(*arguments[::-1]), *arguments)
            if _is_foreign(function):
                return by_values(self.call, function, arguments)
        return function(*arguments)

    def _selected(self, test: Batch, otherwise: Any, chosen: Any) -> Any:
        live, holds = self.call.live, self.call.on_live(test.values)
        value = merged(self.call, [chosen, otherwise], [live[holds], live[~holds]])
        return (chosen if test else otherwise) if value is NotImplemented else value

    def item(self, table: Any, key: Any) -> Any:
        """An entry of a table."""
        if type(key) is Batch and type(table) in (list, tuple, dict, np.ndarray):
            return by_values(self.call, table.__getitem__, (key,))
        return table[key]

    def note_keys(self) -> None:
        """A target is the key of a dict, so it would replace an equal one."""
        self.call.has_keys = True

    def pairs(self, result: Any) -> Iterable[Any]:
        """The moves in what the function has returned."""
        if isinstance(result, Mapping):
            self.note_keys()
            return result.items()
        return () if result is None else result


def _cells(function: FunctionType) -> Iterator[Any]:
    """The values of a function's outer variables."""
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # it has none yet
            yield cell.cell_contents


def _same(before: list[Any] | None, after: list[Any] | None) -> bool:
    if before is None or after is None or len(before) != len(after):
        return False
    return all(a is b or (type(a) is type(b) is bytes and a == b) for a, b in zip(before, after, strict=True))


def _can_merge(value: Any) -> bool:
    return isinstance(value, numbers.Real | np.bool_ | tuple)


def joined(function: Callable[..., Any], call: Call) -> Callable[..., Any] | None:
    """A function of moves for this call, if it can be rewritten. Each move holds for the states live at its yield."""
    own = (joiner := Joiner(call)).joined(function, True)
    return own if joiner.has_rewritten else None
