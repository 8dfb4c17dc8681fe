"""Lists of blocks, as users give them: their shapes, their labels and their row sums."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base import Array
from ..._errors import InvalidInputError
from ..._inputs import Phases, check_nonnegative
from ..._resources import check_entries
from .._dense import largest, smallest
from .._inputs import ROW_SUM_ROUNDING, as_shaped
from .._qbd import checked_local_block
from .polynomials import sum_blocks, tail_sums


def as_list(value: Any, name: str, least: int, content: str) -> list[Any]:
    """The blocks as a list."""
    if getattr(value, "ndim", None) == 2:
        raise InvalidInputError(
            f"{name} must be a list of matrices, {content}, but it is one matrix of shape {value.shape}; if its "
            "blocks lie side by side or one below another, part them with np.hsplit or np.vsplit"
        )
    if isinstance(value, str | Mapping) or not np.iterable(value) or len(blocks := list(value)) < least:
        raise InvalidInputError(f"{name} must be a list of at least {least} matrices, {content}, not {value!r:.80}")
    return blocks


def as_stack(blocks: Any, name: str, first: int, shape: tuple[int, int], rows: Phases, columns: Phases) -> Array:
    """Copy the blocks from number ``first`` on into one nonnegative array. With none, it has one of zeros."""
    given = blocks[first:]
    check_entries(len(given) * shape[0], shape[1], f"{name}, one below another,")
    if not len(given):
        return np.zeros((1, *shape))
    if all(isinstance(block, np.ndarray) and block.shape == shape and block.dtype.kind in "fiu" for block in given):
        stack = np.array(given, float)
        if smallest(stack) >= 0 and largest(stack) < np.inf:
            return stack
    stack = np.empty((len(given), *shape))
    for k, block in enumerate(given):
        stack[k] = as_shaped(block, f"{name}[{first + k}]", shape, rows, columns)
        check_nonnegative(stack[k], f"{name}[{first + k}]")
    return stack


def checked_local_block_with(
    blocks: dict[str, Array], local: str, name: str, stack: Array, given: list[Any], options: tuple[Any, ...]
) -> Array:
    """The local block of a level that is left by ``blocks`` and by a stack, checked and with its rows balanced."""
    try:
        return checked_local_block({**blocks, name: sum_blocks(stack)}, local, given, *options)
    except InvalidInputError as error:
        # Only the sum shows a transposed model, and only the single blocks show how coarsely they were rounded.
        try:
            return checked_local_block({**blocks, name: np.hstack(list(stack))}, local, given, *options)
        except InvalidInputError:
            raise error from None


def samples(blocks: Any) -> list[Any]:
    """Enough of the blocks to show every type of number among them."""
    typed = [isinstance(block, np.ndarray) and block.dtype.kind != "O" for block in blocks]
    return list({block.dtype if typed[k] else k: block for k, block in enumerate(blocks)}.values())


def check_falls_to_zero(blocks: Array, come_back: Array, given: list[Any], time: str, row_tol: Any) -> None:
    """Check that each level of the G/M/1 type sends to level 0 all that would reach it or pass it."""
    count = max(len(blocks) - 2, len(come_back))
    due, sent = (np.pad(part.sum(axis=2), ((0, count - len(part)), (0, 0))) for part in (blocks[2:], come_back))
    due = tail_sums(due)
    sizes = abs(blocks).sum(axis=(0, 2))
    for k in np.flatnonzero((abs(due - sent) > ROW_SUM_ROUNDING * sizes).any(axis=1)).tolist():
        landing = come_back[k] if k < len(come_back) else 0 * come_back[0]
        moves = {"up": blocks[0], "local": blocks[1], f"boundary[{k + 1}]": landing}
        remedy = f"give each row of boundary[{k + 1}] the sum of that row in the steps down by {k + 1} or more" + (
            "" if k < len(come_back) else f"; boundary has only {len(come_back) + 1} blocks"
        )
        shorter = blocks[2 : k + 2] if k else 0 * blocks[:1]
        checked_local_block_with(moves, "local", "the shorter steps down", shorter, given, (time, row_tol, remedy))
