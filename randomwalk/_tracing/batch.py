"""A number that stands for one coordinate of many states at once.

It computes on arrays, and gives what Python would give in each state. Where the states part ways, at an ``if``, an
index or a ``float``, the call goes on with the largest group of them, and the others wait for a call of their own.
"""

import math
import operator
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial, reduce
from typing import Any

import numpy as np

from qtoeplitz._base import Array

from .hashes import is_building
from .numbers import VALUE_OPERATIONS, Hash, Number, hash_record

#: A call on fewer states than this costs more than a plain call for each.
FEWEST = 32
#: Machine integers wrap round in silence, so none may come near their end.
_LARGEST = 2**62
#: Integers below this are exact as floats.
_EXACT = 2**53
NUMBERS = frozenset((int, float, bool, np.int64, np.float64, np.bool_))


class NeedsValues(BaseException):  # so that no ``except Exception`` of the user's catches it
    """The coordinates in the bit mask ``axes`` must be plain numbers. With none, every state needs a plain call."""

    def __init__(self, axes: int = 0) -> None:
        self.axes = axes


class Call:
    """One call on some states. It holds for the ``live`` ones; the rest are ``postponed`` in groups, or ``single``."""

    def __init__(self, size: int) -> None:
        self.size, self.live, self.is_over = size, np.arange(size), False
        self.postponed: list[Array] = []
        self.single: list[Array] = []
        self.hashes: list[Hash] = []
        #: Whether the targets are the keys of a dict, though they were never hashed.
        self.has_keys = False

    def on_live(self, values: Array) -> Array:
        """The values of the live states."""
        return values if len(self.live) == self.size else values[self.live]

    def common(self, values: Array) -> Any:
        """The most common of some values. The states with any other stop being live."""
        own = self.on_live(values)
        if own.dtype.kind == "b":
            value = 2 * (count := np.count_nonzero(own)) >= len(own)
            if 0 < count < len(own):
                self.postponed.append(self.live[own != value])
                self.live = self.live[own == value]
            return bool(value)
        if not (own == own[0]).all():
            (self.live, *others), single = split_by(own, self.live)
            self.postponed += others
            self.single.append(single)
        return values[self.live[0]].item()


def split_by(keys: Array, rows: Array) -> tuple[list[Array], Array]:
    """The groups of rows with equal keys, the largest first; and, apart from that one, the rows of the small ones."""
    order = keys.argsort(kind="stable")
    starts = np.flatnonzero(np.append(True, keys[order[1:]] != keys[order[:-1]]))
    sizes, rows = np.diff(starts, append=len(keys)), rows[order]
    large = sizes >= FEWEST
    large[sizes.argmax()] = True
    groups = [rows[start : start + size] for start, size in zip(starts[large], sizes[large], strict=True)]
    return sorted(groups, key=len, reverse=True), rows[~large.repeat(sizes)]


def _by_value(operation: Callable[..., Any], swap: bool = False) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        values = [x.call.common(x.values) if type(x) is Batch else x for x in operands]
        return operation(*(values[::-1] if swap else values))

    return method


def _binary(operation: Callable[[Any, Any], Any], bound: Callable[[int, int], int] | None, swap: bool = False) -> Any:
    """An operator. ``bound`` gives that of an integer result from those of the operands; a comparison has none."""
    by_value, divides = _by_value(operation, swap), operation in (operator.truediv, operator.floordiv, operator.mod)

    def method(self: "Batch", other: Any) -> Any:
        y: Any
        if type(other) is Batch:
            y, size, axes = other.numbers(), other.bound, other.axes
        elif isinstance(other, float):
            y, size, axes = other, 0, 0
        elif isinstance(other, int | np.integer) and abs(int(other)) < _LARGEST:
            y, size, axes = int(other), abs(int(other)), 0
        elif isinstance(other, np.ndarray) or (bound is None and (other is None or isinstance(other, str | tuple))):
            return NotImplemented
        else:
            return by_value(self, other)
        x, y, sizes = (y, self.numbers(), (size, self.bound)) if swap else (self.numbers(), y, (self.bound, size))
        if divides and (self.call.common(y == 0) if type(y) is np.ndarray else y == 0):
            raise ZeroDivisionError("division by zero")
        return Batch(self.call, operation(x, y), bound(*sizes) if bound else 1, self.axes | axes)

    return method


def _power(base: Any, exponent: Any) -> Any:
    some = base if type(base) is Batch else exponent
    x, y = (z.numbers() if type(z) is Batch else z for z in (base, exponent))
    if not all(isinstance(z, int | float | np.integer) or type(own) is Batch for z, own in ((x, base), (y, exponent))):
        return _by_value(pow)(base, exponent)
    axes, bound = reduce(operator.or_, (z.axes for z in (base, exponent) if type(z) is Batch)), 0
    if np.result_type(x, y).kind == "i" and not (some.call.common(y < 0) if type(y) is np.ndarray else y < 0):
        sizes = [z.bound if type(z) is Batch else abs(int(z)) for z in (base, exponent)]
        values, bound = x ** np.maximum(y, 0), sizes[0] ** min(sizes[1], 64)
    elif not np.isfinite(some.call.on_live(values := np.float_power(x, y))).all():
        raise NeedsValues  # Python raises, or gives a complex number
    return Batch(some.call, values, bound, axes)


def _logical(operation: Callable[[Any, Any], Any]) -> Callable[["Batch", Any], Any]:
    def method(self: "Batch", other: Any) -> Any:
        y, size, axes = (other.values, other.bound, other.axes) if type(other) is Batch else (other, other, 0)
        if type(other) not in (Batch, int, bool) or abs(size) >= _LARGEST:
            return _by_value(operation)(self, other)
        return Batch(self.call, operation(self.values, y), 2 * max(self.bound, abs(size)), self.axes | axes)

    return method


class Batch(Number):
    """The ``values`` in all the states of a call. No integer passes ``bound``. They depend on the ``axes``."""

    __slots__ = ("axes", "bound", "call", "values")

    def __init__(self, call: Call, values: Array, bound: int, axes: int) -> None:
        if values.dtype.kind == "f":
            bound = 0
        elif bound >= _LARGEST:
            raise NeedsValues
        self.call, self.values, self.bound, self.axes = call, values, bound, axes

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """``isinstance(n, int)`` then takes the branch that a plain number would."""
        return type(self.values.item(0))

    def numbers(self) -> Array:
        """The values, with truth values as the integers that they are in Python."""
        return self.values.astype(np.int64) if self.values.dtype.kind == "b" else self.values

    def __bool__(self) -> bool:
        return self.call.common(self.values if self.values.dtype.kind == "b" else self.values != 0)

    def __neg__(self) -> "Batch":
        return Batch(self.call, -self.numbers(), self.bound, self.axes)

    def __pos__(self) -> "Batch":
        return Batch(self.call, self.numbers(), self.bound, self.axes)

    def __abs__(self) -> "Batch":
        return Batch(self.call, np.abs(self.numbers()), self.bound, self.axes)

    def __floor__(self) -> "Batch":
        if self.values.dtype.kind != "f":
            return +self
        if not (largest := np.abs(self.call.on_live(self.values)).max()) < _LARGEST:
            raise NeedsValues
        return Batch(self.call, np.floor(self.values).astype(np.int64), int(largest) + 1, self.axes)

    def __ceil__(self) -> "Batch":
        return -math.floor(-self)

    def __divmod__(self, other: Any) -> Any:
        return self // other, self % other

    def __pow__(self, other: Any) -> Any:
        return _power(self, other)

    def __rpow__(self, other: Any) -> Any:
        return _power(other, self)

    def __hash__(self) -> int:
        """Keys that hold batches never meet. That is right for the keys of a result, and wrong for a lookup."""
        if self.call.is_over or not is_building(record := hash_record(self, sys._getframe(1))):
            raise NeedsValues(self.axes)
        self.call.hashes.append(record)
        return id(self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        batches = [x for x in inputs if type(x) is Batch]
        if method == "__call__" and not options and all(type(x) is Batch or np.isscalar(x) for x in inputs):
            if ufunc in _OPERATORS and len(inputs) == 2:
                return _OPERATORS[ufunc](*(x.item() if isinstance(x, np.generic) else x for x in inputs))
            values = ufunc(*(x.numbers() if type(x) is Batch else x for x in inputs))
            if ufunc.nout == 1 and (values.dtype.kind == "f" or ufunc in (np.minimum, np.maximum, np.absolute)):
                bound = max(x.bound if type(x) is Batch else abs(x) for x in inputs)
                return Batch(self.call, values, bound, reduce(operator.or_, (x.axes for x in batches)))
        boxed = (np.fromiter([x], object, 1).reshape(()) if type(x) is Batch else x for x in inputs)
        return getattr(ufunc, method)(*boxed, **options)  # as arrays of objects, one operation at a time

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if not hasattr(self.values.item(0), name) and isinstance(function := getattr(np, name, None), np.ufunc):
            return partial(function, self)  # NumPy calls np.exp(x) as x.exp()
        return getattr(self.call.common(self.values), name)


def merged(call: Call, values: Sequence[Any], groups: Sequence[Array]) -> Any:
    """One value from that of each group of states, or NotImplemented. Only numbers, also in tuples, may differ."""
    first, kinds = values[0], {*map(type, values)}
    if all(value is first for value in values):
        return first
    if kinds == {tuple} and len({*map(len, values)}) == 1:
        parts = [merged(call, column, groups) for column in zip(*values, strict=True)]
        return NotImplemented if any(part is NotImplemented for part in parts) else tuple(parts)
    if not kinds <= {Batch, *NUMBERS}:
        return NotImplemented
    arrays = [x.values if type(x) is Batch else np.asarray(x) for x in values]
    bound = max(x.bound if type(x) is Batch else 0 if isinstance(x, float) else abs(int(x)) for x in values)
    if bound >= _EXACT:
        return NotImplemented
    whole = np.zeros(call.size, np.result_type(*arrays))
    for array, rows in zip(arrays, groups, strict=True):
        whole[rows] = array[rows] if array.ndim else array
    return Batch(call, whole, bound, reduce(operator.or_, (x.axes for x in values if type(x) is Batch), 0))


def by_values(call: Call, function: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    """A function of numbers and batches, by one plain call for each distinct set of arguments."""
    live, batches, keys = call.live, [x for x in arguments if type(x) is Batch], np.zeros(len(call.live), int)
    for x in batches:
        keys = (
            keys * len(live) + np.unique(x.values[live], return_inverse=True)[1] if len(batches) > 1 else x.values[live]
        )
        _, first, keys = np.unique(keys, return_index=True, return_inverse=True)
    columns = (x.values[live[first]].tolist() if type(x) is Batch else [x] * len(first) for x in arguments)
    found = [None]
    with suppress(Exception):  # the call below raises it again, for those states alone
        found = list(map(function, *columns))
    if {*map(type, found)} <= NUMBERS and (distinct := np.array(found)).dtype.kind in "bif":
        bound = 0 if distinct.dtype.kind == "f" else max(-int(distinct.min()), int(distinct.max()))
        if bound < _EXACT:
            (whole := np.zeros(call.size, distinct.dtype))[live] = distinct[keys]
            return Batch(call, whole, bound, reduce(operator.or_, (x.axes for x in batches)))
    if len(first) > max(len(live) / FEWEST, FEWEST):
        raise NeedsValues
    return _by_value(function)(*arguments)


_OPERATORS: dict[np.ufunc, Any] = {
    np.add: operator.add, np.subtract: operator.sub, np.multiply: operator.mul, np.true_divide: operator.truediv,
    np.less: operator.lt, np.less_equal: operator.le, np.greater: operator.gt, np.greater_equal: operator.ge,
    np.equal: operator.eq, np.not_equal: operator.ne,
}  # fmt: skip
_BOUNDS: dict[str, Any] = {
    "add": operator.add, "sub": operator.add, "mul": operator.mul, "truediv": max, "floordiv": max, "mod": max
}  # fmt: skip
for _name, _bound in _BOUNDS.items():
    setattr(Batch, f"__{_name}__", _binary(getattr(operator, _name), _bound))
    setattr(Batch, f"__r{_name}__", _binary(getattr(operator, _name), _bound, swap=True))
for _name in ("lt", "le", "gt", "ge", "eq", "ne"):
    setattr(Batch, f"__{_name}__", _binary(getattr(operator, _name), None))
for _name, _operation in VALUE_OPERATIONS.items():
    setattr(Batch, f"__{_name}__", _by_value(_operation))
for _name in ("lshift", "rshift"):
    setattr(Batch, f"__r{_name}__", _by_value(getattr(operator, _name), swap=True))
for _name in ("and", "or", "xor"):
    for _side in ("", "r"):
        setattr(Batch, f"__{_side}{_name}__", _logical(getattr(operator, f"__{_name}__")))
