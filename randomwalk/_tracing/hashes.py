"""Which hashes of traced numbers only build the keys of a result, and which look something up."""

import dis
import itertools
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import lru_cache
from types import CodeType
from typing import Any

from .numbers import Place, Trace, Traced

_DISPLAYS = ("BUILD_MAP", "MAP_ADD")
_LOCALS = ("LOAD_FAST", "LOAD_DEREF")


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


def _displayed(hashed: list[tuple[Traced, Place, str]], keys: list[Any]) -> list[Any]:
    """The keys that account for all these hashes, if dicts were written out and their items then passed on."""
    left, found = Counter(id(number) for number, *_ in hashed), []
    for key in keys if all(operation in _DISPLAYS for *_, operation in hashed) else ():
        if (own := Counter(map(id, _parts(key)))) <= left:
            left -= own
            found.append(key)
    return found if not left and sum(bool(_parts(key)) for key in found) > 1 else []


def settle_hashes(trace: Trace, result: Any, keys: Iterable[Any]) -> None:
    """Pin what was hashed for a lookup. ``keys`` are the states or steps that the call returned as ``result``.

    A dict that gathers those keys may hash them any number of times, since it holds nothing else to find.
    Apart from that there may be one hash for each key of a returned dict. Keys that would merge at some other
    point are compared, so that the trace shows where.
    """
    keys = list(keys)
    returned = {id(key) for key in keys}
    gatherers: dict[int, Any] = {id(result): result} if isinstance(result, Mapping) else {}
    others = []
    for number, place, code, offset, variables in trace.hashes:
        operation, name = _instruction(code, offset)
        held = variables.get(name) if isinstance(name, str) and operation not in _DISPLAYS else None
        if isinstance(held, dict) and held and all(id(key) in returned or _parts(key) for key in held):
            gatherers[id(held)] = held
        else:
            others.append((number, place, operation))
    if others and not gatherers:
        gatherers[0] = _displayed(others, keys)
    allowed = sum(len(_parts(key)) for held in gatherers.values() for key in held)
    gathered = len(others) < len(trace.hashes)
    if len(others) > allowed or (gathered and any(operation not in _DISPLAYS for *_, operation in others)):
        lookups = [found for found in others if found[2] not in _DISPLAYS]
        for number, place, _ in lookups if 0 < len(others) - allowed <= len(lookups) or gathered else others:
            trace.pin(number, place)
    for held in gatherers.values():
        for first, second in itertools.combinations(list(held), 2):
            if isinstance(first, tuple) and isinstance(second, tuple) and len(first) == len(second):
                # Coordinates that differ everywhere come first: then the others need not be told apart.
                pairs = sorted(zip(first, second, strict=True), key=lambda pair: len(_parts(pair)) == 1)
                all(a == b for a, b in pairs)
            elif _parts((first, second)):
                bool(first == second)
    trace.hashes.clear()
