"""Results as text, JSON or CSV. A result is a flat dict, whose keys are the columns."""

import csv
import io
import json
import math
import time
from collections.abc import Sequence
from typing import Any

from qtoeplitz import Progress

from .streams import is_terminal, tell

Result = dict[str, Any]
_BAR = 30
#: The seconds before a solve shows its steps, and between them.
_PAUSE = 0.1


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
    keys = [
        key
        for key in _columns(results)
        if key in (*varying, "stability", "method") or key.startswith("mean") or "percentile" in key
    ]
    rows = [keys] + [[_text(r.get(key, "-"), 15 if key in varying else 6) for key in keys] for r in results]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "".join(
        "  ".join([*map(str.ljust, row, widths), result.get("note", "")]).rstrip() + "\n"
        for row, result in zip(rows, [{}, *results], strict=True)
    )


def as_json(results: Result | Sequence[Result]) -> str:
    """A result, or a list of them, with every digit. As JSON lacks them, NaN is null and infinities are text."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(part) for key, part in value.items()}
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        return list(map(plain, value)) if isinstance(value, list | tuple) else value

    return json.dumps(plain(results), indent=2, allow_nan=False) + "\n"


def as_csv(results: Sequence[Result]) -> str:
    """Results with every digit. Each number of a pair or a triple gets a column."""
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


class Status:
    """A line on standard error, if that is a terminal: the points of a sweep, and the steps of a long solve."""

    def __init__(self, count: int) -> None:
        self.count, self.done, self.on_terminal, self.shown = count, 0, is_terminal(), False
        self._began = self._drawn = time.monotonic()

    def draw(self, text: str = "") -> None:
        """Show the bar of a sweep, and some text beside it."""
        bar = f"[{'#' * (_BAR * self.done // self.count):<{_BAR}}] {self.done}/{self.count}" * (self.count > 1)
        if self.on_terminal and (line := f"{bar} {text}".strip()):
            tell(f"\r{line}\033[K")
            self.shown = True

    def __call__(self, progress: Progress) -> None:
        if (now := time.monotonic()) > self._drawn + _PAUSE:
            self._drawn = now
            self.draw(f"solving: step {progress.iteration:,}, {now - self._began:.0f} s")

    def __enter__(self) -> "Status":
        return self

    def __exit__(self, *exception: object) -> None:
        if self.shown:
            tell("\r\033[K")
