"""A law as a table of pandas."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qtoeplitz import TooLargeError
from qtoeplitz._base import require

from .._calls import StateIndex
from .._model import Frame
from .._sums import FULL_EFFORT, Estimate, Source
from .listed import as_list, merged

#: The errors of a simulated table are found from its runs if it has fewer rows than this.
_JUDGED = 10**4


def _ranks(labels: Sequence[Any]) -> Any:
    """The place of each of some distinct labels in their order. Those that do not compare go by their text."""
    try:
        order = sorted(range(len(labels)), key=labels.__getitem__)
    except TypeError:
        order = sorted(
            range(len(labels)), key=lambda k: (0, labels[k]) if type(labels[k]) is int else (1, repr(labels[k]))
        )
    return np.argsort(order)


def as_table(frame: Frame, source: Source, positions: list[int], rest: float) -> Any:
    """The joint law of some coordinates, without its least likely rows, which add up to no more than ``rest``."""
    pandas = require("pandas")
    counters = [frame.counter(k) for k in positions if frame.labels(k) is None]
    summed = () if None in counters or frame.is_many_to_one else {*range(len(frame.axes))} - {*counters}
    own, source = as_list(frame, source, [rest / 10 / max(len(frame.axes), 1)], summed=summed)
    while True:  # there are few finer solves
        rows, chances, errors = merged(own.phases.rows[:, positions], *source.phase_chances(own).plain())
        if source.versions and len(rows) < _JUDGED:
            groups = StateIndex(len(positions)).add(own.phases.rows[:, positions])
            errors = source.versions.judge(source.versions.grouped(groups, len(rows)).dense()).plain()[1]
        spare = rest - source.unseen()
        order = chances.argsort(kind="stable")
        kept = order[(chances + errors)[order].cumsum() > spare]
        kept = kept[chances[kept] > 0]
        if (spare >= 0 and errors.sum() <= source.tol) or (finer := source.finer(FULL_EFFORT)) is None:
            break
        own, source = finer  # type: ignore[assignment]
    if spare < 0:
        raise TooLargeError(
            f"a table of this law omits at least {source.unseen():.1e} of its probability; pass a larger rest"
        )
    source.warn_if_inaccurate(Estimate.one(1.0, errors.sum()), "the table")
    columns, keys = [], []
    for position, codes in zip(positions, rows[kept].T, strict=True):
        distinct, where = np.unique(codes, return_inverse=True)
        labels = own.phases.coding.column(position, distinct)
        kinds = {*map(type, labels)}
        columns.append(pandas.Series(labels, dtype=None if len(kinds) == 1 else object).take(where))
        keys.append(_ranks(labels)[where])
    order = np.lexsort(keys[::-1])
    table = pandas.concat(
        [column.take(order).reset_index(drop=True) for column in (*columns, pandas.Series(chances[kept]))], axis=1
    )
    table.columns = [*(frame.names[k] for k in positions), "probability"]
    return table
