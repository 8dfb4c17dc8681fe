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

from .numbers import Hash, Number, Trace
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


def _parts(key: Any) -> list[Any]:
    return [part for part in (key if isinstance(key, tuple) else (key,)) if issubclass(type(part), Number)]


def _counts(numbers: Iterable[Any]) -> Counter[int]:
    return Counter(map(id, numbers))


def _held(record: Hash) -> tuple[bool, Any]:
    """Whether a hash is that of a dict display, and else the variable that is indexed, or whose method is called."""
    operation, name = _instruction(record.code, record.offset)
    return operation in _DISPLAYS, record.variables.get(name) if isinstance(name, str) else None


def is_building(record: Hash) -> bool:
    """Whether a hash may build a key of a dict."""
    displayed, held = _held(record)
    return displayed or isinstance(held, dict)


def lookups_among(
    hashes: list[Hash], result: Any, keys: list[Any], exact: bool = False
) -> tuple[list[Hash], list[Any], bool]:
    """The hashes that may look something up, the keys that the others have built, and whether that is only a guess.

    With ``exact``, keys never merge, so each number that builds one must itself be in the result.
    """
    returned = _counts(x for key in keys for x in _parts(key)) if hashes else Counter[int]()
    if not hashes or (isinstance(result, Mapping) and _counts(record.number for record in hashes) == returned):
        return [], keys if hashes else [], False
    filled, displayed, lookups = False, [], []
    for record in hashes:
        is_display, held = _held(record)
        if exact and id(record.number) not in returned:
            lookups.append(record)
        elif is_display:
            displayed.append(record)
        elif isinstance(held, dict) and any(key is own and _parts(key) for key in held for own in keys):
            filled = True
        else:
            lookups.append(record)
    left, built = _counts(record.number for record in displayed), []
    for key in keys:
        if (own := _counts(_parts(key))) <= left:
            left -= own
            built.append(key)
    if left or not (filled or sum(bool(_parts(key)) for key in built) > 1):
        lookups, built = lookups + displayed, []
    return lookups, keys if filled or isinstance(result, Mapping) else built, True


def settle_hashes(trace: Trace, result: Any, keys: Iterable[Any]) -> None:
    """Pin what was hashed for a lookup. ``keys`` are the states or steps that the call returned as ``result``.

    Keys of one dict that would merge at some other point are compared, so that the trace shows where.
    """
    lookups, merging, is_guess = lookups_among(trace.hashes, result, list(keys))
    for record in lookups:
        trace.pin(record.number, record.place)
    if is_guess:
        trace.guessed |= {axis for record in trace.hashes for axis in record.number.axes()} - trace.pins.keys()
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
