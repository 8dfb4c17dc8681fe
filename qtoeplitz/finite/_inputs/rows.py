"""The check that rows sum to zero or to one: what counts as rounding, and what to advise otherwise."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._base import EPS, Array
from ..._errors import InvalidInputError
from ..._inputs import as_number, check_nonnegative
from .._dense import largest, row_sums, smallest

#: What the rows sum to, in each kind of time.
ROW_SUMS = {"continuous": 0, "discrete": 1}
#: A row sum below this share of the row's entries is rounding, even after a few thousand additions.
ROW_SUM_ROUNDING = 1e-12
#: The most of a row's total that is put down to cancellation in its diagonal entry. A typo in a fourth digit is far
#: larger.
_CANCELLED = 1e-8
#: In c (P - I) every diagonal entry has an error of about c EPS. The largest row total gives c to about this factor.
_SCALED_ROUNDING = 16
#: In P - I, a row with a total below this sums to exactly zero only by chance, less than once in a thousand.
_SLOW_ROW = 2.0**-16
#: A double that fits single precision and has more significant bits than this was probably a float32. One with fewer,
#: such as 0.375, may have been typed.
_TYPED_BITS = 18
#: A table printed with two digits is off by less than this. More is a mistake.
_TABLE_ROUNDING = 0.05
#: A row that is off by this share of its total rate suggests a transposed matrix, if the columns do balance.
_TYPO_SHARE = 1e-4
#: Rounded columns suggest a transposed matrix only if they fit this many times better than its rows.
_TRANSPOSE_MARGIN = 10
_REMEDIES = {
    "continuous": "correct that row; if its rates are right, set the diagonal of {} to minus the rest of each row",
    "discrete": "correct that row; if the entries are counts or percentages, divide each row by its sum, and if "
    "only the diagonal of {} is missing, set it to one minus the rest of each row",
}


def _types(value: Any, depth: int = 2) -> Iterator[Any]:
    """The types of the numbers in an array-like, which a conversion to one array would hide."""
    if getattr(value, "dtype", object) != object:  # noqa: E721
        yield value.dtype
    elif hasattr(value, "dtypes"):
        yield from value.dtypes
    elif isinstance(value, np.ndarray):
        yield from set(map(type, value.flat))
    elif isinstance(value, list | tuple) and depth == 1:
        yield from set(map(type, value))
    elif isinstance(value, list | tuple):
        for row in value:
            yield from _types(row, depth - 1)


def _was_single(moves: Iterable[Array], diagonal: Array) -> bool:
    """Whether these doubles were made from single precision, as by ``tolist`` or by subtracting ``np.eye``."""
    with np.errstate(over="ignore"):
        staying = (diagonal + 1).astype(np.float32).astype(float)
        if not ((diagonal.astype(np.float32) == diagonal) | (staying - 1 == diagonal)).all():
            return False
        entries = np.concatenate([(block if isinstance(block, np.ndarray) else block.data).ravel() for block in moves])
        if (entries.astype(np.float32) != entries).any():
            return False
    return bool((np.ldexp(np.frexp(entries[entries % 1 != 0])[0], _TYPED_BITS) % 1).any())


def precision_of(given: Iterable[Any], moves: Iterable[Array], diagonal: Array) -> Any:
    """The coarsest type of float behind the blocks ``given``, which were read as these moves and this diagonal."""
    names = {str(getattr(kind, "__name__", kind)).lower() for value in given for kind in set(_types(value))}
    if any("float16" in name for name in names):
        return np.float16
    return np.float32 if any("float32" in name for name in names) or _was_single(moves, diagonal) else np.float64


class Sums(NamedTuple):
    """The rows, or the columns, of a chain: ``terms`` moves that add up to ``totals``, and a diagonal entry."""

    totals: Array
    terms: Array
    diagonal: Array
    precision: Any

    @classmethod
    def of(cls, moves: Iterable[Any], diagonal: Array, precision: Any, axis: int = 1) -> "Sums":
        """Add up dense or sparse blocks."""
        totals, terms = np.sum([(block.sum(axis=axis), (block != 0).sum(axis=axis)) for block in moves], axis=0)
        return cls(totals, terms, diagonal, precision)

    def misfit(self, target: int) -> Array:
        """How far each sum is from the target."""
        return abs(self.totals + (self.diagonal - target))

    def share(self) -> Array:
        """The share of a row that rounding its entries and their sum can cost. Halves are summed as singles."""
        eps = float(np.finfo(self.precision).eps)
        return 2 * eps + np.sqrt(self.terms) * min(eps, float(np.finfo(np.float32).eps))

    def is_p_minus_identity(self) -> bool:
        """Whether the matrix looks like P - I, for a stochastic P.

        Its diagonal then has the absolute rounding error of P's, however small the rest of the row is. Such a diagonal
        is unchanged by adding and subtracting one, which is not true of most small rates. It is true of powers of two,
        but their rows sum to exactly zero, and that tells them apart.
        """
        staying = np.clip(self.diagonal + 1, 0, 2).astype(self.precision).astype(float)
        exact = (self.totals > 0) & (self.totals < _SLOW_ROW) & (self.misfit(0) <= EPS * self.totals)
        return bool((staying - 1 == self.diagonal).all() and not exact.any())

    def rounding(self, target: int) -> Array:
        """The misfit that the precision of the entries explains."""
        sizes = self.totals + abs(self.diagonal)
        if not target and self.is_p_minus_identity():
            sizes = np.maximum(sizes, 1)
        return self.share() * sizes + self.terms * float(np.finfo(self.precision).smallest_subnormal)

    def allowance(self, target: int) -> Array:
        """The misfit that is accepted: `rounding`, plus what a longer computation of the entries may have added."""
        sizes = self.totals + abs(self.diagonal)
        cancelled = ROW_SUM_ROUNDING if self.is_p_minus_identity() else _SCALED_ROUNDING * EPS * sizes.max()
        added = np.maximum(ROW_SUM_ROUNDING, self.terms * EPS) * sizes
        return self.rounding(target) + added + np.minimum(cancelled, _CANCELLED * sizes)

    def excess(self, target: int, *, of_rate: bool = False) -> Array:
        """The misfit beyond the allowance, as a share of each row's probability or rate: the ``row_tol`` it needs."""
        beyond = np.maximum(self.misfit(target) - self.allowance(target), 0)
        if target and not of_rate:
            return beyond
        return beyond / np.where(beyond > 0, np.maximum(self.totals, abs(self.diagonal - target)), 1)


def _is_transposed(rows: Sums, columns: Sums, target: int, row_tol: float) -> bool:
    """Whether only the columns balance.

    In a chain that rarely moves, the rows can pass the usual test although their misfit is large beside its rates.
    """
    if (columns.misfit(target) > columns.rounding(target)).any():
        return False
    # A diagonal entry near one has this much rounding. The columns' misfit shows how much more the entries have.
    noise = (
        np.finfo(rows.precision).eps * (abs(rows.diagonal) + rows.totals)
        + _TRANSPOSE_MARGIN * columns.misfit(target).max()
    )
    leaving = np.maximum(rows.totals, columns.totals)
    return bool((rows.misfit(target) > noise + max(_TRANSPOSE_MARGIN * row_tol, _TYPO_SHARE) * leaving).any())


def _interpretation(
    rows: Sums, columns: Sums | None, times: Iterable[str], row_tol: float
) -> tuple[float, Sums, str] | None:
    """The interpretation that fits best, if any: the ``row_tol`` it needs, rows or columns, and the kind of time."""
    need, sums, kind = np.inf, rows, ""
    for side in (rows, columns) if columns else (rows,):
        for time in times:
            excess = float(side.excess(ROW_SUMS[time]).max())
            hidden = side is not rows and time == kind and _is_transposed(rows, side, ROW_SUMS[time], row_tol)
            if excess < _TABLE_ROUNDING and (hidden or excess * (1 if sums is side else _TRANSPOSE_MARGIN) < need):
                need, sums, kind = excess, side, time
    return (need, sums, kind) if kind else None


def _advice(
    interpretation: tuple[float, Sums, str], rows: Sums, time: str, row_tol: float, blocks: int, timed: bool
) -> str:
    """The advice that tells the user how to get this interpretation."""
    need, sums, kind = interpretation
    it, facts, steps = "it" if blocks == 1 else "their sum", [], []
    if sums is not rows:
        facts.append(f"the columns do sum to {'one' if ROW_SUMS[kind] else 'zero'}, so {it} looks transposed")
        each = "transpose each block (if they were cut from one transposed matrix, up and down change places too)"
        steps.append("pass its transpose" if blocks == 1 else each)
    if kind != time:
        facts.append(f"{it} is {'a stochastic matrix' if ROW_SUMS[kind] else 'a generator'}")
        steps.append(f"pass time={kind!r}" if timed else "subtract the identity, for steps at rate one")
        if not timed:
            need = float(sums.excess(1, of_rate=True).max())
    if need > row_tol:
        option = f"pass row_tol={min(10.0 ** math.ceil(math.log10(2 * need)), 2 * max(need, _TABLE_ROUNDING)):.2g}"
        if not steps:
            return f"correct that row, or if the entries are only rounded, as in a printed table, {option}"
        steps.append(f"for the rounding of its entries {option}")
    return f"{' and '.join(facts)}: {', and '.join(steps)}"


def _is_balanced(moves: Iterable[Any], diagonal: Array, target: int) -> bool:
    """Whether dense blocks are nonnegative and balance within rounding of their moves, so that nothing is in doubt."""
    totals: Any = None
    for block in moves:
        if not isinstance(block, np.ndarray) or smallest(block) < 0:
            return False
        totals = row_sums(block) if totals is None else totals + row_sums(block)
    misfits = abs(totals + (diagonal - target if target else diagonal))
    return largest(misfits - ROW_SUM_ROUNDING * totals) <= 0 and not (target and smallest(diagonal) < 0)


def check_rows(
    moves: dict[str, Any],
    local: str,
    diagonal: Array,
    given: Iterable[Any],
    time: str | None,
    row_tol: Any,
    remedy: str = "",
) -> Array:
    """Check the blocks that hold all the moves out of some states, and return the diagonal that balances them.

    ``moves`` are dense or sparse, and the one named ``local`` has been parted from its ``diagonal``. ``given``
    holds the blocks as the user passed them. ``time`` is None for a model that has only continuous time.
    A ``remedy`` is the advice for blocks whose time is not in doubt, because others have fixed it.
    """
    timed, time = time is not None, "continuous" if time is None else time
    row_tol = 0.0 if row_tol is None else as_number(row_tol, "row_tol")
    if not 0 <= row_tol < 1:
        raise InvalidInputError(f"row_tol must be a share of a row, at least 0 and below 1, not {row_tol:g}")
    target = ROW_SUMS[time]
    if _is_balanced(moves.values(), diagonal, target):
        return diagonal
    for name, block in moves.items():
        check_nonnegative(block, f"an off-diagonal entry of {name}" if name == local else name)
    precision = precision_of(given, moves.values(), diagonal)
    rows = Sums.of(moves.values(), diagonal, precision)
    off = rows.misfit(target) > ROW_SUM_ROUNDING * (rows.totals + abs(diagonal))
    if off.any() or target:
        square = len({block.shape for block in moves.values()}) == 1
        columns = Sums.of(moves.values(), diagonal, precision, axis=0) if square else None
        excess = rows.excess(target)
        if excess.max() > row_tol or (columns and _is_transposed(rows, columns, target, row_tol)):
            row = int((excess > row_tol if excess.max() > row_tol else rows.misfit(target)).argmax())
            if interpretation := _interpretation(rows, columns, [time] if remedy else ROW_SUMS, row_tol):
                remedy = _advice(interpretation, rows, time, row_tol, len(moves), timed)
            raise InvalidInputError(
                f"{f'in {time} time ' * timed}the rows of {' + '.join(moves)} must sum to "
                f"{'one' if target else 'zero'}, but row {row} sums to {rows.totals[row] + diagonal[row]:.15g}; "
                + (remedy or _REMEDIES[time].format(local))
            )
    if not target:
        return np.where(off, -rows.totals, diagonal)
    # A diagonal made as one minus the rest may round to just below zero.
    check_nonnegative(diagonal * (-diagonal > rows.allowance(target) + row_tol), f"the diagonal of {local}")
    return np.where(off, np.maximum(1 - rows.totals, 0), diagonal)
