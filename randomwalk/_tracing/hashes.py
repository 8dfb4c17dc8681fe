"""Which hashes of traced numbers only build the keys of a result, and which may look something up.

A lookup is invisible to tracing: ``{500: 0}.get(n, 1)`` compares n with nothing unless it is 500. So a hash pins
its variables, unless it is known to have built a key. That is certain if the result is a dict, and each number was
hashed once for each of its keys. A dict that is filled by ``+=``, or whose items are passed on, is recognised from
the bytecode. That is only a guess, which the caller must check by plain calls at `checkpoints`.
"""

import dis
import itertools
import operator
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from types import CodeType
from typing import Any

from .numbers import Place, Trace, Traced
from .regions import Region

_DISPLAYS = ("BUILD_MAP", "MAP_ADD")
_LOCALS = ("LOAD_FAST", "LOAD_DEREF")
#: A guess is checked at every value of a variable this far out, and then at ever fewer.
_CHECKED = 64


@lru_cache(maxsize=256)
def _instruction(code: CodeType, offset: int) -> tuple[str, Any]:
    """The name of the operation at an offset, and that of the local variable with which its expression starts."""
    earlier = [step for step in dis.get_instructions(code) if step.offset <= offset]

    def start(step: dis.Instruction) -> tuple[Any, Any]:
        return (step.positions.lineno, step.positions.col_offset) if step.positions else (None, None)

    place = start(earlier[-1])
    loads = [step.argval for step in earlier if step.opname.startswith(_LOCALS) and start(step) == place]
    name = loads[-1] if loads and None not in place else None
    return earlier[-1].opname, name[0] if isinstance(name, tuple) and name else name


def _parts(key: Any) -> list[Traced]:
    return [part for part in (key if isinstance(key, tuple) else (key,)) if type(part) is Traced]


def _counts(numbers: Iterable[Traced]) -> Counter[int]:
    return Counter(map(id, numbers))


def _guess_lookups(trace: Trace, keys: list[Any]) -> tuple[list[tuple[Traced, Place]], list[Any]]:
    """The hashes that do not seem to build keys, and the keys that the others have built."""
    filled, displayed, lookups = {}, [], []
    for number, place, code, offset, variables in trace.hashes:
        operation, name = _instruction(code, offset)
        held = variables.get(name) if isinstance(name, str) else None
        if operation in _DISPLAYS:
            displayed.append((number, place))
        elif isinstance(held, dict) and any(key is own and _parts(key) for key in held for own in keys):
            filled[id(held)] = held
        else:
            lookups.append((number, place))
    left, built = _counts(number for number, _ in displayed), []
    for key in keys:
        if (own := _counts(_parts(key))) <= left:
            left -= own
            built.append(key)
    if left or not (filled or sum(bool(_parts(key)) for key in built) > 1):
        return lookups + displayed, keys if filled else []
    return lookups, keys if filled else built


def settle_hashes(trace: Trace, result: Any, keys: Iterable[Any]) -> None:
    """Pin what was hashed for a lookup. ``keys`` are the states or steps that the call returned as ``result``.

    Keys of one dict that would merge at some other point are compared, so that the trace shows where.
    """
    if not trace.hashes:
        return
    merging, hashed = list(keys), [number for number, *_ in trace.hashes]
    if not (isinstance(result, Mapping) and _counts(hashed) == _counts(x for key in merging for x in _parts(key))):
        lookups, built = _guess_lookups(trace, merging)
        merging = merging if isinstance(result, Mapping) else built
        for number, place in lookups:
            trace.pin(number, place)
        trace.guessed = {axis for number in hashed for axis in number.axes()} - trace.pins.keys()
    for first, second in itertools.combinations(merging, 2):
        if isinstance(first, tuple) and isinstance(second, tuple) and len(first) == len(second):
            # Coordinates that differ everywhere come first: then the others need not be told apart.
            pairs = sorted(zip(first, second, strict=True), key=lambda pair: len(_parts(pair)) == 1)
            all(a == b for a, b in pairs)
        elif _parts((first, second)):
            bool(first == second)
    trace.hashes.clear()


def checkpoints(trace: Trace, point: Sequence[int], region: Region = ()) -> Iterator[tuple[int, ...]]:
    """Points beyond a traced one, and on its side of every comparison, at which to check what was guessed."""
    offsets = [*range(1, _CHECKED), *(int(_CHECKED * 1.25**k) for k in range(20))]
    directions = [{axis} for axis in trace.guessed] + [trace.guessed] * (len(trace.guessed) > 1)
    for direction, offset in itertools.product(directions, offsets):
        moved = tuple(x + offset * (axis in direction) for axis, x in enumerate(point))
        if all(sum(map(operator.mul, line, (*moved, 1))) >= 0 for line in (*trace.constraints, *region)):
            yield moved
