"""Results as text, JSON or CSV. A result is a flat dict, whose keys are the columns."""

import csv
import json
import sys
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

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


def print_one(result: Result, parameters: Sequence[str]) -> None:
    """Print a result, a line for each measure."""
    width = max(map(len, result))
    for key, value in result.items():
        print(f"{key:<{width}}  {_text(value, 15 if key in parameters else 6)}")


def print_table(results: Sequence[Result], varying: Sequence[str]) -> None:
    """Print a sweep, a row for each point: the options that vary, the means, and what went wrong."""
    keys = [key for key in _columns(results) if key in (*varying, "stability", "method") or key.startswith("mean")]
    rows = [keys] + [[_text(r.get(key, "-"), 15 if key in varying else 6) for key in keys] for r in results]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row, result in zip(rows, [{}, *results], strict=True):
        print("  ".join([*map(str.ljust, row, widths), result.get("note", "")]).rstrip())


def print_json(results: Result | Sequence[Result]) -> None:
    """Print a result, or a list of them, with every digit."""
    print(json.dumps(results, indent=2))


def print_csv(results: Sequence[Result]) -> None:
    """Print results with every digit. A pair becomes two columns."""
    flat = [
        {
            f"{key} {k + 1}" if isinstance(value, tuple) else key: part
            for key, value in result.items()
            for k, part in enumerate(value if isinstance(value, tuple) else [value])
        }
        for result in results
    ]
    writer = csv.DictWriter(sys.stdout, _columns(flat), lineterminator="\n")
    writer.writeheader()
    writer.writerows(flat)


def with_progress(items: Sequence[_T]) -> Iterator[_T]:
    """Go through some items, with a progress bar if standard error is a terminal."""
    shown = len(items) > 1 and sys.stderr.isatty()
    for done, item in enumerate(items):
        if shown:
            print(
                f"\r[{'#' * (_BAR * done // len(items)):<{_BAR}}] {done}/{len(items)}",
                end="",
                file=sys.stderr,
                flush=True,
            )
        yield item
    if shown:
        print("\r\033[K", end="", file=sys.stderr, flush=True)
