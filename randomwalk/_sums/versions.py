"""A law that was found several times over: at several ranks, or by several runs. Their spread gives its errors."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qtoeplitz._base import Array

from .estimate import Estimate


class Versions(NamedTuple):
    """The probabilities of some states, one row a version. The table may be sparse.

    ``judge`` makes the numbers and their errors of such rows, or of any sums of their columns.
    """

    table: Any
    judge: Callable[[Array], Estimate]

    def grouped(self, groups: Array, count: int) -> "Versions":
        """The same, with the states of each group as one."""
        from scipy.sparse import csr_array

        members = csr_array((np.ones(len(groups)), groups, np.arange(len(groups) + 1)), (len(groups), count))
        return self._replace(table=self.table @ members)

    def dense(self) -> Array:
        return self.table if isinstance(self.table, np.ndarray) else self.table.toarray()

    def mean_of(self, values: Array) -> Estimate:
        """The mean of a function with these values."""
        return self.judge((self.table @ values)[:, None])
