"""The values of options, as people type them."""

import re
from collections.abc import Sequence
from decimal import Context, Decimal
from typing import Any

from qtoeplitz import InvalidInputError

#: Decimal arithmetic with digits to spare, so that 99.9% is the same float as 0.999.
_EXACT = Context(prec=60)


def _number(word: str, whole: bool) -> float:
    """A decimal, a fraction or a percentage."""
    top, slash, bottom = word.removesuffix("%").partition("/")
    value = _EXACT.divide(Decimal(top), Decimal(bottom if slash else 1))
    value = _EXACT.divide(value, 100 if word.endswith("%") else 1)
    if whole and not (float(value).is_integer() and value == int(value)):
        raise ValueError(word)
    return int(value) if whole else float(value)


def read_values(option: str, words: Sequence[str], *, sizes: Sequence[int] = (1,), whole: bool = False) -> list[Any]:
    """The values of an option. Several numbers may be written as 1,2 or 1 2 or (1, 2)."""
    typed, pair = " ".join(words), sizes != (1,)
    text = re.sub(r"[\[(]([^][()]*,[^][()]*)[\])]", r" \1 ", typed) if pair else typed
    text = re.sub(r"\s+(?=[,/%])|(?<=[,/])\s+", "", text)
    try:
        groups = [[_number(part, whole) for part in word.split(",")] for word in text.split() or [""]]
    except (ArithmeticError, ValueError):
        wanted = "integers" if whole else "numbers, such as 0.9, 9/10 or 90%"
        raise InvalidInputError(f"--{option} takes {wanted}, not {typed!r}") from None
    found = {len(group) for group in groups}
    numbers = [number for group in groups for number in group]
    if not pair:
        if found != {1}:
            form = "integers, with" if whole else "numbers, with a decimal point and"
            raise InvalidInputError(f"--{option} takes single {form} spaces between them")
        return numbers
    if 3 in sizes:
        groups = [numbers] if found == {1} else groups
        if any(len(group) not in sizes for group in groups):
            raise InvalidInputError(
                f"--{option} takes from {sizes[0]} to {sizes[-1]} numbers, such as 1,2 or 1,2,3, not {typed!r}"
            )
        return list(map(tuple, groups))
    if found not in ({1}, {2}) or len(numbers) % 2:
        example = "1,2" if whole else "0.2,0.5"
        raise InvalidInputError(f"--{option} takes pairs of numbers, such as {example}, not {typed!r}")
    return list(zip(numbers[::2], numbers[1::2], strict=True))
