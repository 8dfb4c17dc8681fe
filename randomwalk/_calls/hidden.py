"""The coordinate that holds the phases of a chain's clocks. It comes after the user's, and no user sees it."""

from collections.abc import Callable
from typing import Any

from .signatures import check_function

#: Its name, which no parameter of a function can have.
HIDDEN = "the clocks"


def shown(names: tuple[str, ...]) -> tuple[str, ...]:
    """The names of the user's own coordinates."""
    return names[:-1] if names[-1] == HIDDEN else names


def on_shown(f: Callable[..., Any], names: tuple[str, ...], what: str) -> Callable[..., Any]:
    """A user's function of the state, as one of all these coordinates."""
    if names[-1] != HIDDEN:
        return f
    check_function(f, names[:-1], what)

    def function(*state: Any) -> Any:
        return f(*state[:-1])

    vars(function)["func"] = getattr(f, "func", f)  # as of a partial, for those who read its code
    return function
