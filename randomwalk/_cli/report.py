"""Results as text, JSON or CSV. A result is a flat dict, whose keys are the columns."""

import csv
import io
import json
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

from .streams import is_watched, tell

Result = dict[str, Any]
_T = TypeVar("_T")
_BAR = 30


def _text(value: Any, digits: int = 6) -> str:
    if isinstance(value, tuple):
        return ",".join(_text(part, digits) for part in value)
    if value is None:
        return "unresolved"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def _columns(results: Sequence[Result]) -> list[str]:
    """Every key, in the order of the fullest result, with the note last."""
    keys = dict.fromkeys(key for result in sorted(results, key=len, reverse=True) for key in result)
    return sorted(keys, key=lambda key: key == "note")


def as_list(result: Result, parameters: Sequence[str]) -> str:
    """A result, with a line for each measure."""
    width = max(map(len, result))
    return "".join(f"{key:<{width}}  {_text(value, 15 if key in parameters else 6)}\n" for key, value in result.items())


def as_table(results: Sequence[Result], varying: Sequence[str]) -> str:
    """A sweep, with a row for each point: the options that vary, the means, and what went wrong."""
    keys = [key for key in _columns(results) if key in (*varying, "stability", "method") or key.startswith("mean")]
    rows = [keys] + [[_text(r.get(key, "-"), 15 if key in varying else 6) for key in keys] for r in results]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "".join(
        "  ".join([*map(str.ljust, row, widths), result.get("note", "")]).rstrip() + "\n"
        for row, result in zip(rows, [{}, *results], strict=True)
    )


def as_json(results: Result | Sequence[Result]) -> str:
    """A result, or a list of them, with every digit."""
    return json.dumps(results, indent=2) + "\n"


def as_csv(results: Sequence[Result]) -> str:
    """Results with every digit. A pair becomes two columns."""
    flat = [
        {
            f"{key} {k + 1}" if isinstance(value, tuple) else key: part
            for key, value in result.items()
            for k, part in enumerate(value if isinstance(value, tuple) else [value])
        }
        for result in results
    ]
    text = io.StringIO()
    writer = csv.DictWriter(text, _columns(flat), lineterminator="\n")
    writer.writeheader()
    writer.writerows(flat)
    return text.getvalue()


def with_progress(items: Sequence[_T]) -> Iterator[_T]:
    """Go through some items, with a progress bar if standard error is a terminal."""
    shown = len(items) > 1 and is_watched()
    for done, item in enumerate(items):
        if shown:
            tell(f"\r[{'#' * (_BAR * done // len(items)):<{_BAR}}] {done}/{len(items)}")
        yield item
    if shown:
        tell("\r\033[K")
