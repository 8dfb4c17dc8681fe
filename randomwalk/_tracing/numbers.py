"""Numbers that record how a function treats them.

A traced number carries its value and a polynomial in the variables. Sums and products keep the polynomial.
A comparison of linear forms records its half-space and returns a plain truth value, so ``if``, ``min`` and
``max`` just work. Any other use *pins* the variables: what follows is known to hold at their values alone.

- ``rate = 2.0 * n``, once it is used as a rate;  ``table[n]``, ``float(n)``, ``str(n)``, ``np.exp(n)``
- ``m * n > 10``, which is not linear;  ``n % 3``, ``n // 2`` and ``math.ceil(n / 2)``, unless they divide the form
- ``{500: 0}.get(n, 1)``, and any other hash but those that build the keys of a returned dict

The class does not derive from ``int``, whose value C code would read unseen.
"""

import math
import operator
import sys
from collections.abc import Callable
from fractions import Fraction
from types import CodeType
from typing import Any, NamedTuple

import numpy as np

from .regions import Constraint

#: The coefficient of each tuple of exponents.
Polynomial = dict[tuple[int, ...], Any]
#: A file and a line in it.
Place = tuple[str, int]

#: A line between two variables counts as a diagonal only if its slope is a ratio of numbers up to this one.
MAX_SLOPE = 12
_MAX_DEGREE = 50
#: A float with no more than this denominator multiplies and adds to a count without rounding.
_DYADIC = 2**10


class Number:
    """What stands in for an integer in a call of the user's function."""

    __slots__ = ()


class Hash(NamedTuple):
    """A hash of such a number: where it was taken, and the local variables there."""

    number: Any
    place: Place
    code: CodeType
    offset: int
    variables: dict[str, Any]


def hash_record(number: Number, frame: Any) -> Hash:
    """The record of a hash that this frame is taking."""
    return Hash(number, (frame.f_code.co_filename, frame.f_lineno), frame.f_code, frame.f_lasti, dict(frame.f_locals))


class Trace:
    """The record of one call.

    ``constraints`` all hold at the traced point. ``pins`` tells where each pinned variable was first used
    for its value, and ``periods`` by which numbers it was divided.
    """

    def __init__(self, count: int, truth: Callable[[bool], Any] = bool) -> None:
        self.count, self.truth, self.one = count, truth, (0,) * count
        self.constraints: dict[Constraint, Place] = {}
        self.pins: dict[int, Place] = {}
        self.periods: dict[int, int] = {}
        #: The variables whose hashes were only guessed to be harmless.
        self.guessed: set[int] = set()
        self.hashes: list[Hash] = []

    def variable(self, axis: int, value: int) -> "Traced":
        """The variable of this number, at this value."""
        return Traced(self, value, {tuple(int(k == axis) for k in range(self.count)): 1}, 0, ("", 0))

    def pin(self, number: "Traced", place: Place) -> Any:
        """Note that the value of a number was used, and return it."""
        for axis in number.axes():
            self.pins.setdefault(axis, place)
        return number.value


def _caller() -> Any:
    frame = sys._getframe(2)
    for _ in range(16):
        module = frame.f_globals.get("__name__", "")
        if frame.f_back is None or not str(module).startswith((__name__, "numpy", "fractions")):
            break
        frame = frame.f_back
    return frame


def _place() -> Place:
    """The user's line that is running, or none if it is the library that computes."""
    frame = _caller()
    own = str(frame.f_globals.get("__name__")).startswith("randomwalk._")
    return ("", 0) if own else (frame.f_code.co_filename, frame.f_lineno)


def value_of(number: Any) -> Any:
    """The plain value of anything, with no record."""
    return number.value if type(number) is Traced else number


def _pinning(operation: Callable[..., Any], swap: bool = False) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        place = _place()
        values = [x.trace.pin(x, place) if type(x) is Traced else x for x in operands]
        return operation(*(values[::-1] if swap else values))

    return method


def _comparing(operation: Callable[[Any, Any], bool]) -> Callable[["Traced", Any], Any]:
    fallback = _pinning(operation)

    def method(self: "Traced", other: Any) -> Any:
        if type(other) is not Traced and isinstance(other, float) and not math.isfinite(other):
            return self.trace.truth(operation(self.value, other))
        if (operand := self._operand(other)) is None:
            labelled = other is None or isinstance(other, str | tuple)
            return operation(self.value, other) if labelled else fallback(self, other)
        outcome = bool(operation(self.value, operand.value))
        if not self._record(operand, operation):
            fallback(self, other)
        return self.trace.truth(outcome)

    return method


class Traced(Number):
    """A value with its polynomial. ``roundings`` counts the float operations on its way that may be inexact."""

    __slots__ = ("place", "roundings", "terms", "trace", "value")

    def __init__(self, trace: Trace, value: Any, terms: Polynomial, roundings: int, place: Place) -> None:
        self.trace, self.value, self.terms, self.roundings, self.place = trace, value, terms, roundings, place

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """``isinstance(n, int)`` then takes the branch that a plain number would."""
        return type(self.value)

    def axes(self) -> list[int]:
        """The variables that it depends on."""
        return [axis for axis in range(self.trace.count) if any(powers[axis] for powers in self.terms)]

    def form(self) -> list[Any] | None:
        """The coefficient of each variable and then the constant, if it is linear."""
        return linear_form(self.terms, self.trace.count)

    def _operand(self, other: Any) -> "Traced | None":
        kind = type(other)
        if kind is Traced:
            return other if other.trace is self.trace else None
        if kind is int or isinstance(other, int | np.integer | np.bool_):
            return Traced(self.trace, other if kind is int else int(other), {self.trace.one: int(other)}, 0, self.place)
        if isinstance(other, float | Fraction) and math.isfinite(other):
            return Traced(self.trace, other, {self.trace.one: Fraction(other)}, 0, self.place)
        return None

    def _result(self, other: "Traced", value: Any, terms: Polynomial) -> Any:
        terms, roundings = {powers: c for powers, c in terms.items() if c}, self.roundings + other.roundings
        if isinstance(value, float):
            roundings += bool(roundings) or any(
                c.denominator > _DYADIC or _DYADIC % c.denominator for c in terms.values()
            )
        if any(map(any, terms)):
            return Traced(
                self.trace, value, terms, roundings, max(_place(), self.place, key=lambda place: place[1] > 0)
            )
        if roundings and terms != other.terms and other.axes():  # what is left may be rounding, which varies
            self.trace.pin(self, _place())
        return value

    def _sum(self, other: Any, operation: Callable[[Any, Any], Any], swap: bool = False) -> Any:
        if (operand := self._operand(other)) is None:
            return _pinning(operation, swap)(self, other)
        first, second = (operand, self) if swap else (self, operand)
        terms = dict(first.terms)
        for powers, c in second.terms.items():
            terms[powers] = operation(terms.get(powers, 0), c)
        return self._result(operand, operation(first.value, second.value), terms)

    def __add__(self, other: Any) -> Any:
        return self._sum(other, operator.add)

    def __radd__(self, other: Any) -> Any:
        return self._sum(other, operator.add, True)

    def __sub__(self, other: Any) -> Any:
        return self._sum(other, operator.sub)

    def __rsub__(self, other: Any) -> Any:
        return self._sum(other, operator.sub, True)

    def __neg__(self) -> Any:
        return Traced(self.trace, -self.value, {p: -c for p, c in self.terms.items()}, self.roundings, self.place)

    def __pos__(self) -> Any:
        return self

    def __abs__(self) -> Any:
        return self if self >= 0 else -self

    def __mul__(self, other: Any) -> Any:
        if (operand := self._operand(other)) is None or max(map(sum, self.terms)) >= _MAX_DEGREE:
            return _pinning(operator.mul)(self, other)
        return self._result(operand, self.value * operand.value, product(self.terms, operand.terms))

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Any:
        if type(other) is Traced or (operand := self._operand(other)) is None:
            return _pinning(operator.truediv)(self, other)
        value, divisor = self.value / operand.value, operand.terms[self.trace.one]
        return self._result(operand, value, {powers: Fraction(c) / divisor for powers, c in self.terms.items()})

    def __pow__(self, other: Any) -> Any:
        if type(other) not in (int, float) or other not in range(1, _MAX_DEGREE + 1):
            return _pinning(operator.pow)(self, other)
        return math.prod([self] * int(other), start=type(other)(1))

    def __divmod__(self, other: Any) -> Any:
        if type(other) is Traced or not (type(self.value) is int and isinstance(other, int | np.integer) and other):
            return _pinning(divmod)(self, other)
        divisor, one = int(other), self.trace.one
        if any(c % divisor for powers, c in self.terms.items() if powers != one):
            for axis in self.axes():
                self.trace.periods[axis] = math.lcm(self.trace.periods.get(axis, 1), divisor)
            return _pinning(divmod)(self, divisor)
        quotient, remainder = divmod(self.value, divisor)
        return self._result(self, quotient, {p: c // divisor for p, c in self.terms.items()}), remainder

    def __floordiv__(self, other: Any) -> Any:
        return self.__divmod__(other)[0]

    def __mod__(self, other: Any) -> Any:
        return self.__divmod__(other)[1]

    def __floor__(self) -> Any:
        divisor = math.lcm(*(c.denominator for c in self.terms.values()))
        # Rounding once keeps a whole quotient whole, and cannot carry any other across a whole number.
        if self.roundings > 1 or divisor > _DYADIC or abs(self.value) > 2**40:
            return _pinning(math.floor)(self)
        terms = {powers: int(c * divisor) for powers, c in self.terms.items()}
        return Traced(self.trace, round(self.value * divisor), terms, 0, self.place) // divisor

    def __ceil__(self) -> Any:
        return -math.floor(-self)

    def __copy__(self, memo: Any = None) -> "Traced":
        return self

    __deepcopy__ = __copy__

    def _record(self, other: "Traced", operation: Callable[[Any, Any], bool]) -> bool:
        """Record the half-spaces on which a comparison comes out as here. Return whether there are such."""
        terms = dict(self.terms)
        for powers, c in other.terms.items():
            terms[powers] = terms.get(powers, 0) - c
        if (form := linear_form(terms, self.trace.count)) is None:
            return False
        *slopes, constant = form
        rounded = max(self.roundings, other.roundings)
        if not any(slopes):
            # Two values that are rounded once from the same number are equal; after that, only a margin is safe.
            return (rounded <= 1 and not constant) or not rounded or abs(constant) > 1e-6
        scale = Fraction(math.lcm(*(c.denominator for c in slopes)), math.gcd(*(c.numerator for c in slopes)))
        if scale != 1:
            slopes, constant = [c * scale for c in slopes], constant * scale
        slopes, place = [int(c) for c in slopes], _place()
        if max(map(abs, slopes)) > MAX_SLOPE:
            return False
        gap = Fraction(self.value) - Fraction(other.value) if rounded else self.value - other.value
        sign, tie = (gap > 0) - (gap < 0), round(constant)
        if rounded and abs(constant - tie) < 1e-6 and (rounded > 1 or constant != tie):
            if abs(gap * scale) < 0.5:  # rounding decides on the line itself
                return False
            constant = tie
            kept = [sign]
        else:
            kept = [s for s in (-1, 0, 1) if operation(s, 0) == operation(sign, 0) and s * sign >= 0]
        if -1 not in kept:
            self.trace.constraints[*slopes, math.floor(constant) if 0 in kept else math.ceil(constant) - 1] = place
        if 1 not in kept:
            least = math.floor(-constant) if 0 in kept else math.ceil(-constant) - 1
            self.trace.constraints[*(-c for c in slopes), least] = place
        return True

    __lt__, __le__, __gt__, __ge__ = map(_comparing, (operator.lt, operator.le, operator.gt, operator.ge))
    __eq__, __ne__ = _comparing(operator.eq), _comparing(operator.ne)

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __hash__(self) -> int:
        self.trace.hashes.append(hash_record(self, _caller()))
        return hash(self.value)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        value = self.trace.pin(self, _place())
        if not hasattr(value, name) and isinstance(function := getattr(np, name, None), np.ufunc):
            return lambda *others: function(value, *others)  # NumPy calls np.exp(x) as x.exp()
        return getattr(value, name)


#: The operations that need the value of a number.
VALUE_OPERATIONS: dict[str, Any] = {
    "index": operator.index, "int": int, "float": float, "complex": complex, "str": str, "repr": repr,
    "format": format, "round": round, "trunc": math.trunc,
    "invert": operator.invert, "reduce_ex": lambda value, _: (type(value), (value,)),
    "and": operator.and_, "or": operator.or_, "xor": operator.xor, "lshift": operator.lshift, "rshift": operator.rshift,
}  # fmt: skip
for _name, _operation in VALUE_OPERATIONS.items():
    setattr(Traced, f"__{_name}__", _pinning(_operation))
for _name in ("and", "or", "xor", "lshift", "rshift", "truediv", "floordiv", "mod", "pow"):
    setattr(Traced, f"__r{_name}__", _pinning(getattr(operator, f"__{_name}__"), swap=True))


def linear_form(terms: Polynomial, count: int) -> list[Any] | None:
    """The coefficient of each variable and then the constant, if a polynomial is linear."""
    form = [0] * (count + 1)
    for powers, c in terms.items():
        if c and sum(powers) > 1:
            return None
        if c:
            form[powers.index(1) if any(powers) else count] = c
    return form


def product(first: Polynomial, second: Polynomial) -> Polynomial:
    """The product of two polynomials."""
    terms: Polynomial = {}
    for p, a in first.items():
        for q, b in second.items():
            powers = tuple(map(operator.add, p, q))
            terms[powers] = terms.get(powers, 0) + a * b
    return terms
