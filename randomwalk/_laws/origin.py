"""The chain that a law belongs to, which knows the events. A copy of the law takes it along if it can."""

import pickle
from contextlib import suppress
from typing import Any

from qtoeplitz import InvalidInputError

from .._calls import keyword_defaults

_NO_CHAIN = "this law has no named events, as it is not that of a Chain; give a function written like moves"
_NOT_COPIED = (
    "this is a copy of a law whose moves could not be pickled with it, so it has no events. Ask the original, or "
    "define moves at the top level of a module"
)


class Origin:
    """A chain, or its pickle, or else the reason why there is none."""

    def __init__(self, chain: Any = _NO_CHAIN) -> None:
        self._chain = chain

    def __deepcopy__(self, memo: Any) -> "Origin":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """The chain is opened only when it is needed, as another process may lack its function."""
        with suppress(Exception):
            return Origin, (self._chain if isinstance(self._chain, str | bytes) else pickle.dumps(self._chain),)
        return Origin, (_NOT_COPIED,)

    @property
    def chain(self) -> Any:
        if isinstance(chain := self._chain, str):
            raise InvalidInputError(chain)
        if isinstance(chain, bytes):
            try:
                self._chain = pickle.loads(chain)
            except (AttributeError, ImportError) as error:
                raise InvalidInputError(_NOT_COPIED) from error
        return self._chain

    @property
    def is_scheduled(self) -> bool:
        return not isinstance(self._chain, str) and self.chain._schedule is not None

    def give_parameters(self, f: Any) -> Any:
        """A function of the state, with the values of the model's parameters that it names."""
        return self.chain._moves.give_parameters(f) if keyword_defaults(f) and not isinstance(self._chain, str) else f
