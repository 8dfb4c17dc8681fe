"""Writing to outputs that may be closed, full, or unable to encode a character."""

import os
import sys
from contextlib import suppress
from typing import TextIO


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None or stream.closed:
        raise OSError("it is closed")
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError:
        # Python flushes once more as it exits, and would report the failure again.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


def show(text: str) -> None:
    """Write to standard output. A reader that has had enough, as ``head`` does, is no error."""
    try:
        with suppress(BrokenPipeError):
            _write(sys.stdout, text)
    except OSError as error:
        raise OSError(f"cannot write to standard output: {error}") from None


def tell(text: str) -> None:
    """Write to standard error, if that can be done."""
    with suppress(OSError):
        _write(sys.stderr, text)


def is_terminal() -> bool:
    """Whether standard error is a terminal."""
    return sys.stderr is not None and not sys.stderr.closed and sys.stderr.isatty()
