"""What a user's function takes: the coordinates of a state, and the model's parameters."""

import inspect
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from qtoeplitz import InvalidInputError
from qtoeplitz._errors import warn


def _signature(function: Callable[..., Any]) -> inspect.Signature:
    """The function's own signature; that of the function that it wraps only if it passes all its arguments on."""
    # From Python 3.14 on, annotations would be evaluated, and may name what exists only for a type checker.
    lazy: dict[str, Any] = {"annotation_format": 4} if sys.version_info >= (3, 14) else {}
    with suppress(ValueError):
        own = inspect.signature(function, follow_wrapped=False, **lazy)
        if [p.kind for p in own.parameters.values()][:1] != [inspect.Parameter.VAR_POSITIONAL]:
            return own
    return inspect.signature(function, **lazy)


def parameters(function: Callable[..., Any], count: int, what: str) -> tuple[str, ...]:
    """The names that a function of the state gives its coordinates."""
    if not callable(function):
        hint = "; pass the function itself, without calling it" * inspect.isgenerator(function)
        raise InvalidInputError(f"{what} must be a function of the state, not {function!r:.80}{hint}")
    try:
        signature = _signature(function)
    except ValueError:
        return tuple(f"x{k}" for k in range(count))
    named = [p.name for p in signature.parameters.values() if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    try:
        signature.bind(*range(count))
    except TypeError as error:
        raise InvalidInputError(
            f"{'start' if what == 'moves' else 'the state'} has {count} coordinate{'s' * (count != 1)}, but {what} "
            f"takes ({', '.join(named)}): {error}. Give it one parameter for each coordinate, or *state. The model's "
            "parameters go after a *, as in (n, *, servers)"
        ) from None
    return tuple(named[k] if k < len(named) else f"x{k}" for k in range(count))


def check_function(function: Callable[..., Any], names: tuple[str, ...], what: str) -> None:
    """Refuse a function that does not take these coordinates, and warn of one that names them in another order."""
    own = parameters(function, len(names), what)
    named = {name: k for k, name in enumerate(own) if name != f"x{k}" and not name.startswith("_")}
    if named.keys() <= {*names} and any(names[k] != name for name, k in named.items()):
        warn(
            f"{what} takes ({', '.join(named)}), but it is given the coordinates in the order ({', '.join(names)}); "
            "write its parameters in that order",
            UserWarning,
        )


def keyword_defaults(function: Callable[..., Any]) -> dict[str, Any]:
    """The keyword-only parameters, each with its default or with `inspect.Parameter.empty`."""
    with suppress(ValueError, TypeError):
        return {p.name: p.default for p in _signature(function).parameters.values() if p.kind is p.KEYWORD_ONLY}
    return {}


def check_parameters(values: Any, known: Mapping[str, Any]) -> None:
    """Refuse values for any but the known parameters."""
    if not isinstance(values, Mapping):
        raise InvalidInputError(f"parameters must be a dict from names to values, not {values!r:.80}")
    if unknown := [name for name in values if name not in known]:
        raise InvalidInputError(
            f"unknown parameter {unknown[0]!r}; the model has {', '.join(map(repr, known)) or 'none'}. Its parameters "
            "are those of moves that are keyword-only, as in moves(n, *, arrival=1.0)"
        )


def with_keywords(moves: Callable[..., Any], values: Mapping[str, Any]) -> Callable[..., Any]:
    """The function with these values of its keyword-only parameters. All the others must have defaults."""
    if not callable(moves):
        return moves
    known = keyword_defaults(moves)
    with suppress(ValueError, TypeError):
        if isinstance(values, Mapping) and any(p.kind is p.VAR_KEYWORD for p in _signature(moves).parameters.values()):
            known |= values
    check_parameters(values, known)
    if missing := [
        name for name, default in known.items() if default is inspect.Parameter.empty and name not in values
    ]:
        raise InvalidInputError(f"moves needs a value for {missing[0]}; give it as parameters={{{missing[0]!r}: ...}}")
    return partial(moves, **values) if values else moves
