"""Scalings of a quadratic equation by powers of two, so that no block or row is lost to rounding beside another."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arithmetic import Parts, check_finite
from .._base import Array

#: Rows within this factor of each other are left alone: an error relative to the largest is small for all.
_SIMILAR_ROWS = 32
#: A block may be 2 to this power away from the size that suits it before it is scaled.
_MAX_UNSCALED_EXPONENT = 32
#: The exponent of a zero row: below the difference of any two true ones.
_ZERO_EXPONENT = -(2**13)


def _ldexp(block: Any, exponent: Any) -> Any:
    """An operator or an array times a power of two, which need not be a float itself."""
    if isinstance(block, Parts):
        total = int(np.asarray(exponent).item())
        for part in range(3):  # the three parts add up to the total
            block = block.scaled(2.0 ** ((total + part) // 3))
        return block
    result = np.ldexp(block.real, exponent).astype(block.dtype, copy=False)
    if block.dtype.kind == "c":
        result.imag = np.ldexp(block.imag, exponent)
    check_finite(float(np.abs(result).max()))
    return result


class Scaling(NamedTuple):
    """With D = diag(2**``rows``) and c = 2**``tilt``, the blocks D⁻¹ (c down, local, up / c) are alike in size.

    Their solutions are c G, D⁻¹ R D / c and D⁻¹ U. An operator has one exponent for all its rows.
    """

    rows: Array
    tilt: int

    @classmethod
    def of(cls, sizes: Array) -> "Scaling | None":
        """From the sizes of the rows of down, local and up; None if the blocks will do as they are."""
        if (
            2.0**-_MAX_UNSCALED_EXPONENT
            < sizes.max()
            < min(_SIMILAR_ROWS * float(sizes[1].min()), 2.0**_MAX_UNSCALED_EXPONENT)
            or not sizes[1].all()
        ):
            return None
        down, local, up = np.where(sizes > 0, np.frexp(sizes)[1], _ZERO_EXPONENT)
        fall, rise = int((down - local).max()), int((up - local).max())
        # The larger block comes down only to the size of ``local``, so the smaller one never gets smaller.
        shift = min(max(fall, rise), abs(rise - fall) // 2) if max(fall, rise) > _MAX_UNSCALED_EXPONENT else 0
        tilt = shift if rise > fall else -shift
        return cls(np.max([down + tilt, local, up - tilt], axis=0)[:, None], tilt)

    def scaled(self, blocks: Sequence[Any]) -> list[Any]:
        """The scaled blocks."""
        return [_ldexp(block, k * self.tilt - self.rows) for block, k in zip(blocks, (1, 0, -1), strict=True)]

    def iterate(self, G: Any) -> Any:
        """G of the original equation, from that of the scaled one."""
        return _ldexp(G, -self.tilt)

    def restored(self, G: Any, R: Any, U: Any) -> tuple[Any, Any, Any]:
        """G, R and U of the original equation."""
        return self.iterate(G), _ldexp(R, self.tilt + self.rows - self.rows.T), _ldexp(U, self.rows)
